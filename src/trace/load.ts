// Opens a trace in any layout and format, which it tells from the content.
import { InputError, type Warn } from "../errors.ts";
import { caveatsOf, makeHeader, parseHeader } from "./header.ts";
import { AZURE_NAMES, importAzure } from "./import/azure.ts";
import { BURSTGPT_NAMES, importBurstGpt } from "./import/burstgpt.ts";
import { importJson } from "./import/json_formats.ts";
import { isJson } from "./import/json_reader.ts";
import { joinTraces } from "./join.ts";
import { findTraceFiles, type TraceFiles } from "./layout.ts";
import type { ReadOptions } from "./read_options.ts";
import { closeRoundGaps } from "./salvage.ts";
import { findLayout, Sheet } from "./sheet.ts";
import { quote } from "./spelling.ts";
import { type Bytes, fileBytes, peek, textBlocks } from "./text_source.ts";
import { emptyTraceError, makeTrace, type Trace } from "./trace.ts";
import { readInlineHeader, Trailer } from "./single_stream.ts";
import { readV2Rows, V2_NAMES } from "./v2_reader.ts";
import { YamlFile } from "./yaml_file.ts";

const HEAD_LENGTH = 2 ** 16;

export interface LoadOptions extends ReadOptions {
  readonly warn?: Warn;
}

/** Reads the trace at a path, or the one made of the files given. */
export async function loadTrace(
  where: string | TraceFiles,
  options: LoadOptions = {},
): Promise<Trace> {
  const traces: Trace[] = [];
  for (const { data, header } of typeof where === "string" ? findTraceFiles(where) : [where]) {
    traces.push(await readTrace(fileBytes(data), data, options, header));
  }
  return joinTraces(traces, typeof where === "string" ? where : where.data);
}

/** Reads a trace from a stream of bytes, called `name` in messages. */
export async function readTrace(
  bytes: Bytes,
  name: string,
  { warn = () => {}, hashBlockTokens }: LoadOptions = {},
  headerPath?: string,
): Promise<Trace> {
  const enough = (head: string[]): boolean => head.join("").length >= HEAD_LENGTH;
  const [headBlocks, blocks] = await peek(textBlocks(bytes, name, warn), enough);
  const head = headBlocks.join("");
  const isWhole = head.length < HEAD_LENGTH;
  if (isWhole && head.replace(/^#.*/gm, "").trim() === "") throw emptyTraceError(name);
  const trace = isJson(head)
    ? await importJson(blocks, head, name, warn)
    : await readCsv(blocks, head, name, warn, headerPath);
  const { columns, length } = trace.table;
  for (let row = 0; hashBlockTokens !== undefined && row < length; row++) {
    if (columns.hashIds.code(row) !== 0) columns.hashBlockTokens.set(row, hashBlockTokens);
  }
  for (const caveat of caveatsOf(trace.header)) warn(`${name}: ${caveat}`);
  return trace;
}

async function readCsv(
  blocks: AsyncIterable<string>,
  head: string,
  name: string,
  warn: Warn,
  headerPath?: string,
): Promise<Trace> {
  const layout = findLayout(head, [...V2_NAMES, ...AZURE_NAMES, ...BURSTGPT_NAMES]);
  if (!layout) {
    throw new InputError(
      `${name}, line 1: no known columns in ${quote(head.trim().split(/[\r\n]/, 1)[0])}; a trace ` +
        "needs arrival_time_us, input_tokens and output_tokens, or a format that " +
        "`replay convert --help` lists",
    );
  }
  const sheet = new Sheet(name, layout, warn);
  const has = (names: readonly string[]): boolean => names.some((n) => sheet.find(n) >= 0);
  if (!has(["arrival_time_us", "input_tokens", "output_tokens"])) {
    if (has(AZURE_NAMES.slice(1))) return await importAzure(sheet, blocks, warn);
    if (has(BURSTGPT_NAMES.slice(1))) return await importBurstGpt(sheet, blocks);
  }
  const first = readInlineHeader(sheet, warn) ??
    (headerPath === undefined
      ? makeHeader()
      : parseHeader(await YamlFile.read(headerPath, warn), warn));
  const trailer = new Trailer(sheet);
  const mayBeCut = first.notes?.unfinished === true;
  const table = await readV2Rows(sheet, trailer.strip(blocks), mayBeCut, warn);
  const header = trailer.applyTo(first);
  if (header.notes?.unfinished === true) {
    warn(`${name}: the recording did not finish; requests that were in flight are not in it`);
    closeRoundGaps(table);
  }
  return makeTrace(header, table);
}
