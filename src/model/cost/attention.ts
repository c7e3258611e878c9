// What looking back at earlier tokens costs.
import type { Constants } from "../constants.ts";
import { type Deployment, lookbacksOf, sumLookbacks, tokenBytes } from "../deployment.ts";
import { bytesPerUs } from "../gpus.ts";
import type { LocalCost } from "../latency.ts";
import type { Lookback } from "../layers.ts";

/** For each token written, each pair of prompt tokens, and each token of a decoder's context. */
export function attentionCost(
  { model, gpu, tp, drafts }: Deployment,
  c: Constants,
): { writeUs: number; pairUs: number; contextUs: number; local?: LocalCost } {
  const readUs = (each: Lookback): number => {
    const isNarrow = (each.valueBytes ?? model.kvBytes) < 2;
    const share = c.cacheRead * (isNarrow ? c.narrowCacheRead : 1);
    return tokenBytes(model, each, tp) / (bytesPerUs(gpu) * share);
  };
  // Attention runs at the 16-bit rate whatever the weights are in.
  const flopUs = 1 / (tp * gpu.tflops * 1e6);
  const pairUs = (each: Lookback): number =>
    (each.prefillFlops + each.scores * c.softmaxFlops) * flopUs / c.promptAttention;
  const contextUs = (each: Lookback): number =>
    Math.max(readUs(each), (1 + drafts) * each.decodeFlops * flopUs / c.decodeAttention);
  const full = (of: typeof pairUs): number =>
    sumLookbacks(model, (each) => each.sees ? 0 : of(each));
  const costs = {
    writeUs: sumLookbacks(model, readUs),
    pairUs: full(pairUs),
    contextUs: full(contextUs),
  };
  const spans = lookbacksOf(model).flatMap(({ sees }) => sees ?? []);
  const [span] = spans.sort((a, b) => b.tokens - a.tokens);
  if (!span) return costs;
  // A shorter span counts as its share of the longest.
  const near = (of: typeof pairUs): number =>
    sumLookbacks(model, (each) => each.sees ? of(each) * each.sees.tokens / span.tokens : 0);
  const unitUs = costs.pairUs || near(pairUs);
  const local = {
    ...span,
    perContextTokenUs: near(contextUs),
    attentionWeight: near(pairUs) / unitUs,
    fullWeight: costs.pairUs / unitUs,
  };
  return { ...costs, pairUs: unitUs, local };
}
