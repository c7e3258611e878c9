// Which trace to read.
import process from "node:process";
import type { Option } from "commander";
import type { TraceOrigin } from "../../run/log/event_log.ts";
import { InputError } from "../../errors.ts";
import { findTraceFiles } from "../../trace/layout.ts";
import { loadTrace, readTrace } from "../../trace/load.ts";
import type { Trace } from "../../trace/trace.ts";
import { flag, group } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { isTerminal, STDIN, warn } from "../stdio.ts";
import { wholeIn } from "../values.ts";

export const TRACE_ARGUMENT = [
  "[TRACE]",
  "a v2 CSV or its header, a folder, a foreign format (gzip too), or - for stdin, the default in a pipe",
] as const;

export interface TraceFlags {
  readonly traceHeader?: string;
  readonly traceData?: string;
  readonly hashBlockSize?: number;
}

function hashBlockFlag(): Option {
  const help = "tokens in a block of hash_ids (default: the format's own)";
  return flag("--hash-block-size <tokens>", help, wholeIn(1, 2 ** 20));
}

export function traceFlags(): Option[] {
  return group("Trace", [
    flag("--trace-header <file>", "the header YAML of a pair, as BLIS names it"),
    flag("--trace-data <file>", "the data CSV of a pair, in place of TRACE"),
    hashBlockFlag(),
  ]);
}

export function traceOriginOf(argument: string | undefined, flags: TraceFlags): TraceOrigin {
  if (argument !== undefined && flags.traceData !== undefined) {
    throw new InputError(`both ${argument} and --trace-data name the trace; keep one`);
  }
  const data = argument ?? flags.traceData;
  const path = data ?? flags.traceHeader ?? "-";
  if (path === "-" && data === undefined && isTerminal(STDIN)) {
    throw new InputError("no trace was given; name one, pipe one in, or see `replay --help`");
  }
  const headerPath = data === undefined ? undefined : flags.traceHeader;
  return { path, headerPath, hashBlockTokens: flags.hashBlockSize };
}

/** Reads a trace from its path or stdin, and keeps outputs from replacing its files. */
export function openTrace(
  { path = "-", headerPath, hashBlockTokens }: TraceOrigin,
): Promise<Trace> {
  const options = { warn, hashBlockTokens };
  if (path === "-") return readTrace(process.stdin, "stdin", options, headerPath);
  const pair = headerPath === undefined ? undefined : { data: path, header: headerPath };
  for (const { data, header = data } of pair ? [pair] : findTraceFiles(path)) {
    claimInput(data);
    claimInput(header);
  }
  return loadTrace(pair ?? path, options);
}

/** Reads the traces of a command that takes several, one at a time. */
export async function* openTraces(paths: string[], flags: TraceFlags): AsyncGenerator<Trace> {
  if (paths.length > 1 && flags.traceHeader !== undefined) {
    throw new InputError("--trace-header goes with one trace; put each header beside its CSV");
  }
  for (const path of paths.length > 0 ? paths : [undefined]) {
    yield await openTrace(traceOriginOf(path, flags));
  }
}
