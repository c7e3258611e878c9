// The library's traces: read, made up, and written.
import type * as Library from "../../npm/index.d.ts";
import { DEFAULT_SCENARIO } from "../engine/scenario.ts";
import { loadTrace as load } from "../trace/load.ts";
import type { Trace } from "../trace/trace.ts";
import { csvLines, inlineHeader } from "../trace/v2_writer.ts";
import { lengthsOf } from "../workload/lengths.ts";
import { synthesize } from "../workload/synthetic.ts";
import { checkAmounts } from "./options.ts";

/** What reading a trace warned of, which a run of it repeats in its summary. */
export const readingWarnings = new WeakMap<Library.Trace, readonly string[]>();

export async function loadTrace(
  path: string,
  options: Library.LoadOptions = {},
): Promise<Library.Trace> {
  const warnings: string[] = [];
  const warn = (message: string): void => {
    warnings.push(message);
    options.warn?.(message);
  };
  const trace = await load(path, { ...options, warn });
  readingWarnings.set(trace, warnings);
  return trace;
}

export function generate(options: Library.GenerateOptions = {}): Library.Trace {
  const { rate = 1, requests = 100, rounds = 1, promptTokens, outputTokens } = options;
  checkAmounts({ rate, requests, rounds, promptTokens, outputTokens });
  const { prompt, output } = lengthsOf({
    prompt: { mean: promptTokens },
    output: { mean: outputTokens },
  });
  return synthesize({
    ...{ rate, requests, rounds },
    seed: options.seed ?? DEFAULT_SCENARIO.seed,
    arrival: { kind: "poisson" },
    promptTokens: { kind: "normal", ...prompt },
    outputTokens: { kind: "normal", ...output },
    prefixTokens: options.prefixTokens ?? 0,
    thinkTimeUs: { kind: "exponential", mean: options.thinkTimeUs ?? 2e6 },
  });
}

export function formatTrace(trace: Library.Trace): string {
  const { header, table } = trace as Trace;
  return inlineHeader(header) + [...csvLines(table)].join("");
}
