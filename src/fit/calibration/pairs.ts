// Matches observed requests with simulated ones by id, follow-up rounds included.
import { isStreamed, type Observation, type ObservedRun } from "../observed.ts";
import type { SLO_METRICS } from "../../summary/slo.ts";
import type { SimResult } from "./inputs.ts";

export type Metric = typeof SLO_METRICS[number];
/** Microseconds. A metric is absent unless both sides have it. */
export type Latencies = { [M in Metric]?: number } & { e2e: number };

export interface Pair {
  readonly request: Observation;
  readonly real: Latencies;
  readonly sim: Latencies;
}

export interface PairOptions {
  /** Added to the simulated times, which are the server's own. */
  readonly rttUs?: number;
  readonly bandwidthMbps?: number;
  /** By id, the mean gap between chunks. Without it, a reply's tokens count as evenly spaced. */
  readonly chunkGapsUs?: ReadonlyMap<number, number>;
}

export interface Pairing {
  /** In the order sent. */
  readonly pairs: readonly Pair[];
  readonly leftOut: ObservedRun["leftOut"] & { readonly no_sim_result: number };
  /** Results whose id is not in the trace at all. */
  readonly unknownResults: number;
  readonly tokenMismatches: number;
  /** Paired requests whose chunk times run backwards. */
  readonly itlDropped: number;
}

const BITS_PER_TOKEN = 32;

export function pairUp(
  run: ObservedRun,
  results: Iterable<SimResult>,
  { rttUs = 0, bandwidthMbps, chunkGapsUs }: PairOptions = {},
): Pairing {
  const byId = new Map(Array.from(results, (result) => [result.request_id, result]));
  const transferUs = (tokens: number): number =>
    bandwidthMbps ? tokens * BITS_PER_TOKEN / bandwidthMbps : 0;
  const pairs: Pair[] = [];
  let [tokenMismatches, itlDropped] = [0, 0];
  for (const request of run.requests) {
    const result = byId.get(request.id);
    if (!result) continue;
    const { promptTokens, outputTokens, ttftUs, e2eUs } = request;
    const { input_tokens: input = promptTokens, output_tokens: output = outputTokens } = result;
    if (input !== promptTokens || output !== outputTokens) tokenMismatches++;
    const wayInUs = rttUs + transferUs(input);
    const real: Latencies = { e2e: e2eUs };
    const sim: Latencies = { e2e: result.e2e_us + wayInUs + transferUs(output) };
    pairs.push({ request, real, sim });
    if (!isStreamed(request) || typeof result.ttft_us !== "number") continue;
    [real.ttft, sim.ttft] = [ttftUs, result.ttft_us + wayInUs];
    const gapUs = chunkGapsUs ? chunkGapsUs.get(request.id) : (e2eUs - ttftUs) / (outputTokens - 1);
    if (gapUs === undefined || outputTokens < 2 || output < 2) continue;
    if (gapUs < 0) itlDropped++;
    else [real.itl, sim.itl] = [gapUs, (result.e2e_us - result.ttft_us) / (output - 1)];
  }
  for (let row = 0; row < run.outcomes.length; row++) byId.delete(run.outcomes.id.get(row));
  const leftOut = { ...run.leftOut, no_sim_result: run.requests.length - pairs.length };
  return { pairs, leftOut, unknownResults: byId.size, tokenMismatches, itlDropped };
}

/** The pairs that have a metric, as its real and its simulated values. */
export function valuesOf(
  pairs: readonly Pair[],
  metric: Metric,
): { real: Float64Array; sim: Float64Array } {
  const having = pairs.filter(({ real }) => real[metric] !== undefined);
  return {
    real: Float64Array.from(having, ({ real }) => real[metric]!),
    sim: Float64Array.from(having, ({ sim }) => sim[metric]!),
  };
}
