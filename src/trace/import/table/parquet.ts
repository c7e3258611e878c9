// Parquet, a group of rows at a time, and only the columns that are used.
import { Buffer } from "node:buffer";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import * as zlib from "node:zlib";
import { type AsyncBuffer, parquetMetadataAsync, parquetReadObjects } from "hyparquet";
import { causeOf, InputError } from "../../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Bytes } from "../../text_source.ts";
import { JsonEntry } from "../json_entry.ts";
import type { Reading } from "../reading.ts";
import { refuseByName } from "../refusals.ts";
import { Instant } from "./rows.ts";
import { TABLE } from "./table.ts";

const SAMPLE_ROWS = 200;

/** The library's own times stop at milliseconds. */
const PARSERS = {
  timestampFromMilliseconds: (ms: bigint): Instant => new Instant(Number(ms) * 1000),
  timestampFromMicroseconds: (us: bigint): Instant => new Instant(Number(us)),
  timestampFromNanoseconds: (ns: bigint): Instant => new Instant(Number(ns / 1000n)),
};

type Inflate = (input: Uint8Array, options: { maxOutputLength: number }) => Uint8Array;

function bounded(inflate: Inflate | undefined): (input: Uint8Array, length: number) => Uint8Array {
  return (input, length) => {
    if (!inflate) throw new Error("this runtime lacks its compression");
    return new Uint8Array(inflate(input, { maxOutputLength: Math.max(1, length) }));
  };
}

const COMPRESSORS = {
  GZIP: bounded(zlib.gunzipSync),
  BROTLI: bounded(zlib.brotliDecompressSync),
  ZSTD: bounded(zlib.zstdDecompressSync),
};

/** @param path Set if `bytes` are those of a file, which can then be read in any order. */
export async function readParquet(reading: Reading, bytes: Bytes, path?: string): Promise<void> {
  const descriptor = path === undefined ? undefined : openSync(path, "r");
  try {
    const isSeekable = descriptor !== undefined && fstatSync(descriptor).isFile();
    await readRows(reading, isSeekable ? fileAt(descriptor) : await inMemory(reading, bytes));
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw reading.error(
      `cannot read it as Parquet (${causeOf(error).slice(0, 100)}); copy it again, or save it ` +
        "with snappy compression or as CSV",
    );
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

async function readRows(reading: Reading, file: AsyncBuffer): Promise<void> {
  const metadata = await parquetMetadataAsync(file);
  if (metadata.num_rows > LIMITS.rows) {
    throw reading.error(`more than ${LIMITS.rows} rows; split the trace`);
  }
  const options = { file, metadata, parsers: PARSERS, compressors: COMPRESSORS };
  const entryOf = (fields: unknown, at: number): JsonEntry =>
    new JsonEntry(fields, reading.table.file, 0, `[${at}]`);
  const rowEnd = Math.min(SAMPLE_ROWS, Number(metadata.num_rows));
  if (rowEnd === 0) return;
  const sample = (await parquetReadObjects({ ...options, rowEnd })).map(entryOf);
  if (!reading.options.columns) refuseByName(reading, sample[0]);
  const importer = reading.importer(TABLE);
  importer.startFile(sample);
  const used = importer.usedNames;
  const columns = Object.keys(sample[0].fields)
    .filter((key) => used.some((name) => name === key || name.startsWith(`${key}.`)));
  let rowStart = 0;
  for (const group of metadata.row_groups) {
    const rowEnd = rowStart + Number(group.num_rows);
    const rows = await parquetReadObjects({ ...options, columns, rowStart, rowEnd });
    rows.forEach((fields, at) => importer.add(entryOf(fields, rowStart + at)));
    rowStart = rowEnd;
  }
}

function fileAt(descriptor: number): AsyncBuffer {
  const byteLength = fstatSync(descriptor).size;
  return {
    byteLength,
    slice(start, end = byteLength): ArrayBuffer {
      const bytes = new Uint8Array(Math.max(0, Math.min(end, byteLength) - start));
      for (let at = 0, count = 1; at < bytes.length && count > 0; at += count) {
        count = readSync(descriptor, bytes, at, bytes.length - at, start + at);
      }
      return bytes.buffer;
    },
  };
}

/** Its index is at the end, so a pipe has to be read whole. */
async function inMemory(reading: Reading, bytes: Bytes): Promise<AsyncBuffer> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of bytes) {
    chunks.push(chunk);
    if ((length += chunk.length) <= LIMITS.objectBytes) continue;
    throw reading.error(
      `Parquet in a pipe or gzip is over the limit of ${LIMITS.objectBytes} bytes; name the file`,
    );
  }
  return new Uint8Array(Buffer.concat(chunks)).buffer;
}
