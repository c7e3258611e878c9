// Makes up a trace from a rate and two length distributions.
import { makeHeader } from "../trace/header.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import { type ArrivalProcess, nextGap } from "./arrivals.ts";
import { Prng } from "./prng.ts";
import { type Distribution, distributionSampler } from "./sampler.ts";

/** A later round needs an arrival time too, so each reply is taken to stream at this pace. */
export const NOMINAL_TOKEN_US = 20_000;

export interface SyntheticOptions {
  readonly seed: number;
  /** Sessions a second. With one round, each is a lone request. */
  readonly rate: number;
  readonly arrival: ArrivalProcess;
  /** In all. The last session is cut short if they run out. */
  readonly requests: number;
  /** No session starts at or after this time. */
  readonly horizonUs?: number;
  readonly rounds: number;
  /** New tokens a round, besides the prefix and the history. */
  readonly promptTokens: Distribution;
  readonly outputTokens: Distribution;
  /** The length of one prefix that every session shares. */
  readonly prefixTokens: number;
  readonly thinkTimeUs: Distribution;
}

export function synthesize(options: SyntheticOptions): Trace {
  const { seed, rounds, prefixTokens } = options;
  const table = new TraceTable("the generated workload");
  const { columns } = table;
  const promptTokens = distributionSampler(options.promptTokens);
  const outputTokens = distributionSampler(options.outputTokens);
  const thinkTimeUs = distributionSampler(options.thinkTimeUs);
  const arrivals = Prng.stream(seed, "generated arrivals");
  let gaps = 0;
  for (let session = 0; table.length < options.requests; session++) {
    const stream = { prng: Prng.stream(seed, `generated session ${session}`) };
    let arrivalUs = Math.round(gaps * 1e6 / options.rate);
    if (arrivalUs >= (options.horizonUs ?? Infinity)) break;
    gaps += nextGap(options.arrival, arrivals);
    for (let round = 0; round < rounds && table.length < options.requests; round++) {
      const row = table.addRow();
      if (rounds > 1) columns.sessionId.set(row, `s${session}`);
      if (prefixTokens > 0) columns.prefixGroup.set(row, "shared");
      columns.round.set(row, round);
      columns.prefixTokens.set(row, prefixTokens);
      columns.inputTokens.set(row, promptTokens.sample(round, stream));
      columns.outputTokens.set(row, outputTokens.sample(round, stream));
      if (round > 0) {
        columns.thinkTimeUs.set(row, thinkTimeUs.sample(round, stream));
        arrivalUs += columns.outputTokens.get(row - 1) * NOMINAL_TOKEN_US +
          columns.thinkTimeUs.get(row);
      }
      columns.arrivalUs.set(row, arrivalUs);
    }
  }
  const growth = rounds > 1 ? { session_context_growth: "accumulate" as const } : {};
  return makeTrace(makeHeader({ workload_seed: seed, ...growth }), table);
}
