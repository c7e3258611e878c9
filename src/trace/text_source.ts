// The one place where a user's file becomes text: gzip, byte-order marks and code pages.
import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { causeOf, InputError, type Warn } from "../errors.ts";
import { collectorEvery } from "./garbage.ts";
import { LIMITS } from "./limits.ts";

export type Bytes = AsyncIterable<Uint8Array>;

const CHUNK_BYTES = 2 ** 18;
const COLLECT_BYTES = 2 ** 22;
const HEAD_LENGTH = 2 ** 16;
const [LF, CR, COMMA] = [10, 13, 44];

/** A file's bytes, as a stream. It may be left unfinished, which a FileHandle would not allow. */
export async function* fileBytes(path: string): AsyncGenerator<Uint8Array> {
  let file;
  try {
    file = openSync(path, "r");
    for (;;) {
      const buffer = new Uint8Array(CHUNK_BYTES);
      const bytesRead = readSync(file, buffer, 0, CHUNK_BYTES, null);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } catch (error) {
    throw new InputError(`cannot read ${path}: ${causeOf(error)}; check the path`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** Reads the first items of a stream until `enough`, and gives back the stream as it was. */
export async function peek<T>(
  stream: AsyncIterable<T>,
  enough: (head: T[]) => boolean,
): Promise<[head: T[], whole: AsyncIterable<T>]> {
  const iterator = stream[Symbol.asyncIterator]();
  const head: T[] = [];
  while (!enough(head)) {
    const next = await iterator.next();
    if (next.done) break;
    head.push(next.value);
  }
  async function* whole(): AsyncGenerator<T> {
    try {
      yield* head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [head, whole()];
}

/** A trace's text with its start to look at, or its bytes if it is Parquet. */
export type Opened =
  | { readonly head: string; readonly blocks: AsyncIterable<string>; readonly isBlank: boolean }
  | { readonly parquet: Bytes; /** It was not gzipped. */ readonly isPlain: boolean };

/** Opens a trace. Its blocks are whole lines, except that a long line of JSON is cut after commas. */
export async function openText(raw: Bytes, name: string, warn: Warn): Promise<Opened> {
  const [packed, whole] = await firstBytes(raw);
  const [start, bytes] = await firstBytes(await unwrap(whole, name));
  const text = new TextDecoder().decode(start);
  if (text.startsWith("PAR1") && (start[4] < 32 || start.length < 5)) {
    return { parquet: bytes, isPlain: packed[0] === start[0] };
  }
  const hasContent = (head: string): boolean => /^[^#"\s]/m.test(head);
  const [first, blocks] = await peek(
    decode(lineBlocks(bytes, name, /^\s*[{[]/.test(text)), name, warn),
    (first) => {
      const head = first.join("");
      return head.length >= LIMITS.yamlBytes || (head.length >= HEAD_LENGTH && hasContent(head));
    },
  );
  const head = first.join("");
  return {
    head,
    blocks,
    isBlank: head.length < HEAD_LENGTH && head.replace(/^#.*/gm, "").trim() === "",
  };
}

/** Decodes a stream into blocks of whole lines. Only the last may lack its line end. */
export async function* textBlocks(raw: Bytes, name: string, warn: Warn): AsyncGenerator<string> {
  yield* decode(lineBlocks(await unwrap(raw, name), name, false), name, warn);
}

async function* decode(blocks: Bytes, name: string, warn: Warn): AsyncGenerator<string> {
  let isFirst = true;
  let isLegacy = false;
  for await (const block of blocks) {
    let text = decodeUtf8(block);
    if (text === undefined && !isLegacy) {
      isLegacy = true;
      warn(
        `${name} is not UTF-8; reading it as Windows-1252. Save it as UTF-8 if names look wrong`,
      );
    }
    text ??= decodeByLine(block);
    yield isFirst ? text.replace(/^(\ufeff|ï»¿)+/, "") : text;
    isFirst = false;
  }
}

function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    // In stream mode, a character that a crash cut in two is not taken for another encoding.
    const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
    return decoder.decode(bytes, { stream: bytes.at(-1)! > 0x7f });
  } catch {
    return undefined;
  }
}

/** A file that was edited in two programs may mix encodings, so each line gets its own. */
function decodeByLine(block: Uint8Array): string {
  const legacy = new TextDecoder("windows-1252");
  let text = "";
  for (let start = 0, end = 0; start < block.length; start = end) {
    const line = block.subarray(start, end = block.indexOf(LF, start) + 1 || block.length);
    text += isUtf8(line) ? decodeUtf8(line) : legacy.decode(line);
  }
  return text;
}

/** The first characters of a stream, and a stream that still reads from its start. */
export async function sniff(raw: Bytes, name: string): Promise<[head: string, whole: Bytes]> {
  const [head, whole] = await peek(
    await unwrap(raw, name),
    (chunks) => concat(chunks).length >= 64,
  );
  return [new TextDecoder().decode(concat(head).subarray(0, 64)), whole];
}

/** A whole small file as text. */
export async function readText(
  blocks: AsyncIterable<string>,
  name: string,
  maxLength: number,
): Promise<string> {
  let text = "";
  for await (const block of blocks) {
    text += block;
    if (text.length > maxLength) {
      throw new InputError(`${name}: larger than the limit of ${maxLength} bytes; check the path`);
    }
  }
  return text;
}

/** Undoes gzip and UTF-16. */
async function unwrap(raw: Bytes, name: string): Promise<Bytes> {
  let [start, bytes] = await firstBytes(raw);
  if (start[0] === 0x1f && start[1] === 0x8b) {
    [start, bytes] = await firstBytes(gunzip(bytes, name));
  }
  const wide = wideEncoding(start, name);
  return wide ? transcode(bytes, wide) : bytes;
}

async function firstBytes(bytes: Bytes): Promise<[Uint8Array, Bytes]> {
  const [head, whole] = await peek(bytes, (head) => head.reduce((n, c) => n + c.length, 0) >= 8);
  return [concat(head.map((chunk) => chunk.subarray(0, 8))), whole];
}

function wideEncoding([a, b, c, d]: Uint8Array, name: string): string | undefined {
  if (a === 0x50 && b === 0x4b && c === 3 && d === 4) {
    throw new InputError(`${name} is a zip archive or a workbook; unpack it, or save it as CSV`);
  }
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) {
    throw new InputError(`${name} is binary or UTF-32; save it as UTF-8 text`);
  }
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
}

async function* transcode(bytes: Bytes, encoding: string): AsyncGenerator<Uint8Array> {
  const decoder = new TextDecoder(encoding);
  const encoder = new TextEncoder();
  for await (const chunk of bytes) yield encoder.encode(decoder.decode(chunk, { stream: true }));
}

async function* gunzip(bytes: Bytes, name: string): AsyncGenerator<Uint8Array> {
  const [{ createGunzip }, { pipeline, Readable }] = await Promise.all([
    import("node:zlib"),
    import("node:stream"),
  ]);
  const inflater = createGunzip({ chunkSize: CHUNK_BYTES });
  let totalBytes = 0;
  try {
    // A failure also destroys the last stream, so the loop sees it.
    for await (const chunk of pipeline(Readable.from(bytes), inflater, () => {})) {
      totalBytes += chunk.length;
      if (
        totalBytes > Math.max(2 ** 24, inflater.bytesWritten * LIMITS.compressionRatio)
      ) {
        throw new InputError(
          `${name}: it expands over the limit of ${LIMITS.compressionRatio} times; if it is ` +
            "sound, pipe it in through gunzip",
        );
      }
      yield chunk;
    }
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`${name}: the gzip data is damaged (${causeOf(error)}); copy it again`);
  }
}

async function* lineBlocks(
  bytes: Bytes,
  name: string,
  isJson: boolean,
): AsyncGenerator<Uint8Array> {
  let partial: Uint8Array[] = [];
  const collect = collectorEvery(COLLECT_BYTES);
  let partialBytes = 0;
  let totalBytes = 0;
  for await (const chunk of bytes) {
    totalBytes += chunk.length;
    collect(chunk.length);
    if (totalBytes > LIMITS.fileBytes) {
      throw new InputError(`${name}: over the limit of ${LIMITS.fileBytes} bytes; split it`);
    }
    // A CR at the very end may be half of a CRLF.
    const cut = chunk.lastIndexOf(LF) + 1 || chunk.subarray(0, -1).lastIndexOf(CR) + 1 ||
      (isJson && partialBytes > CHUNK_BYTES ? chunk.lastIndexOf(COMMA) + 1 : 0);
    if (cut > 0) {
      yield concat([...partial, chunk.subarray(0, cut)]);
      partial = [];
      partialBytes = 0;
    }
    partial.push(chunk.subarray(cut));
    partialBytes += chunk.length - cut;
    if (partialBytes > LIMITS.lineBytes) {
      throw new InputError(
        `${name}: the line at byte ${totalBytes - partialBytes} is over the limit of ` +
          `${LIMITS.lineBytes} bytes; check that this is the right file`,
      );
    }
  }
  if (partialBytes > 0) yield concat(partial);
}

function concat(chunks: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((length, chunk) => length + chunk.length, 0));
  chunks.reduce((at, chunk) => (whole.set(chunk, at), at + chunk.length), 0);
  return whole;
}
