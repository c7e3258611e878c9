// Opens a trace in any layout and format, which it tells from the content.
import { InputError, type Warn } from "../errors.ts";
import { planFolder } from "./folder.ts";
import { caveatsOf, makeHeader, withCaveats } from "./header.ts";
import { readCsv } from "./import/csv_formats.ts";
import { jsonEntries, jsonStart } from "./import/json_reader.ts";
import { Reading } from "./import/reading.ts";
import { joinTraces } from "./join.ts";
import { findTraceFiles, isFolder, type TraceFiles } from "./layout.ts";
import { type ReadOptions, readOptionsOf } from "./read_options.ts";
import { type Bytes, fileBytes, openText } from "./text_source.ts";
import { emptyTraceError, makeTrace, type Trace } from "./trace.ts";

export interface LoadOptions extends ReadOptions {
  readonly warn?: Warn;
  /** Told of each file before it is read. */
  readonly onOpen?: (path: string) => void;
}

/** A file or a stream, called `name` in messages. */
interface Source {
  readonly name: string;
  readonly bytes: Bytes;
  readonly path?: string;
  readonly headerPath?: string;
}

/** Reads the trace at a path, or the one made of the files given. */
export async function loadTrace(
  where: string | TraceFiles,
  options: LoadOptions = {},
): Promise<Trace> {
  const name = typeof where === "string" ? where : where.data;
  const traces: Trace[] = [];
  for (const files of await groupsAt(where, options)) {
    traces.push(
      await read(sourcesOf(files, options), files.length > 1 ? name : files[0].data, options),
    );
  }
  return joinTraces(traces, name);
}

/** Reads the files at several paths as the parts of one trace, in that order. */
export async function loadParts(
  paths: readonly string[],
  options: LoadOptions = {},
): Promise<Trace> {
  const files: TraceFiles[] = [];
  for (const path of paths) {
    files.push(...(await groupsAt(path, { ...options, parts: true })).flat());
  }
  return read(
    sourcesOf(files, options),
    paths.length > 1 ? `${paths[0]} and its parts` : paths[0],
    options,
  );
}

/** Reads a trace from a stream of bytes, called `name` in messages. */
export function readTrace(
  bytes: Bytes,
  name: string,
  options: LoadOptions = {},
  headerPath?: string,
): Promise<Trace> {
  if (headerPath !== undefined) options.onOpen?.(headerPath);
  return read([{ name, bytes, headerPath }], name, options);
}

/** The files at a place. Those of one group are the parts of one trace. */
async function groupsAt(where: string | TraceFiles, options: LoadOptions): Promise<TraceFiles[][]> {
  if (typeof where !== "string") return [[where]];
  return isFolder(where)
    ? await planFolder(where, options.parts === true)
    : [findTraceFiles(where)];
}

function sourcesOf(files: readonly TraceFiles[], { onOpen }: LoadOptions): Source[] {
  return files.map(({ data, header }) => {
    onOpen?.(data);
    if (header !== undefined) onOpen?.(header);
    return { name: data, bytes: fileBytes(data), path: data, headerPath: header };
  });
}

async function read(
  sources: readonly Source[],
  name: string,
  options: LoadOptions,
): Promise<Trace> {
  const { warn = () => {} } = options;
  const reading = new Reading(name, readOptionsOf(options), warn);
  for (const source of sources) await readSource(reading, source);
  reading.table.startFile(name);
  const imported = reading.finish();
  if (!imported) throw emptyTraceError(name);
  const { format, header: keys, runs } = imported;
  refuseIdleOptions(reading, format, runs);
  const header = withCaveats(makeHeader(keys), reading.caveats);
  const trace = makeTrace(header, reading.table, format);
  for (const caveat of caveatsOf(header)) warn(`${name}: ${caveat}`);
  if (header.notes?.unfinished) {
    warn(`${name}: the recording did not finish; requests that were in flight are not in it`);
  }
  return { ...trace, interpretation: reading.interpretation, runs };
}

async function readSource(
  reading: Reading,
  { name, bytes, path, headerPath }: Source,
): Promise<void> {
  reading.table.startFile(name);
  const opened = await openText(bytes, name, reading.warn);
  if ("parquet" in opened) {
    const { readParquet } = await import("./import/table/parquet.ts");
    return readParquet(reading, opened.parquet, opened.isPlain ? path : undefined);
  }
  const { head, blocks, isBlank } = opened;
  if (isBlank) return;
  if (jsonStart(head) < 0) return readCsv(reading, blocks, head, headerPath);
  const { readJson } = await import("./import/json_formats.ts");
  await readJson(reading, jsonEntries(blocks, head, name, (line) => reading.dropCutRow(line)));
}

/** An option that changed nothing would let a user believe that it had. */
function refuseIdleOptions(
  { options, interpretation, table }: Reading,
  format: string,
  runs?: readonly number[],
): void {
  if ((options.benchmark ?? 1) > 1 && runs === undefined) {
    throw new InputError(
      `${table.source} is ${format}, which holds one trace; leave out --benchmark`,
    );
  }
  if (options.timeUnit && !interpretation.time_unit && format !== "table") {
    throw new InputError(
      `${table.source} is ${format}, whose times have a fixed unit or none; leave out --time-unit`,
    );
  }
}
