// Which trace to read.
import process from "node:process";
import type { Option } from "commander";
import type { TraceOrigin } from "../../run/log/event_log.ts";
import { InputError } from "../../errors.ts";
import { splitRuns } from "../../trace/join.ts";
import { type LoadOptions, loadTrace, readTrace } from "../../trace/load.ts";
import {
  parseColumns,
  type ReadOptions,
  readOptionsOf,
  ROLES,
  TIME_UNITS,
} from "../../trace/read_options.ts";
import type { Trace } from "../../trace/trace.ts";
import { flag, group } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { isTerminal, STDIN, warn } from "../stdio.ts";
import { oneOf, wholeIn } from "../values.ts";

export const TRACE_ARGUMENT = [
  "[TRACE]",
  "a v2 CSV or its header, a folder, any table, log or result that `replay convert --help` lists, or - for stdin, the default in a pipe",
] as const;

export interface TraceFlags extends Omit<ReadOptions, "hashBlockTokens"> {
  readonly traceHeader?: string;
  readonly traceData?: string;
  readonly hashBlockSize?: number;
}

export function traceFlags(): Option[] {
  return group("Trace", [
    flag("--trace-header <file>", "the header YAML of a pair, as BLIS names it"),
    flag("--trace-data <file>", "the data CSV of a pair, in place of TRACE"),
    flag(
      "--columns <map>",
      "a table's columns where their names are not common ones, such as " +
        `time=created_at,input=usage.prompt_tokens,output=out; the roles are ${ROLES.join(", ")}`,
      parseColumns,
    ),
    flag("--time-unit <unit>", "of numeric times: s, ms, us or ns", oneOf(TIME_UNITS)),
    flag(
      "--hash-block-size <tokens>",
      "tokens in a block of hash_ids (default: the format's own, or what the ids fit)",
      wholeIn(1, 2 ** 20),
    ),
    flag("--benchmark <n>", "which of a result file's benchmarks to read, from 1", wholeIn(1)),
    flag("--parts", "the files are parts of one trace, with one clock and the same ids"),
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
  return { path, headerPath, ...readOptionsOf({ ...flags, hashBlockTokens: flags.hashBlockSize }) };
}

/** How the command line reads: it shows warnings, and keeps outputs from replacing what is read. */
export function loadOptionsOf(origin: ReadOptions): LoadOptions {
  return { ...readOptionsOf(origin), warn, onOpen: claimInput };
}

/** Reads a trace from its path or stdin. */
export async function openTrace(origin: TraceOrigin): Promise<Trace> {
  const trace = await openWhole(origin);
  if ((trace.runs?.length ?? 0) > 1) {
    warn(
      `${trace.table.source} holds ${
        trace.runs!.length
      } benchmarks, which are read as one trace; ` +
        "--benchmark N takes one",
    );
  }
  return trace;
}

function openWhole({ path = "-", headerPath, ...rest }: TraceOrigin): Promise<Trace> {
  const options = loadOptionsOf(rest);
  if (path === "-") return readTrace(process.stdin, "stdin", options, headerPath);
  return loadTrace(headerPath === undefined ? path : { data: path, header: headerPath }, options);
}

/** Reads the traces of a command that takes several, one at a time. Each benchmark is a trace. */
export async function* openTraces(paths: string[], flags: TraceFlags): AsyncGenerator<Trace> {
  if (paths.length > 1 && flags.traceHeader !== undefined) {
    throw new InputError("--trace-header goes with one trace; put each header beside its CSV");
  }
  for (const path of paths.length > 0 ? paths : [undefined]) {
    yield* splitRuns(await openWhole(traceOriginOf(path, flags)));
  }
}
