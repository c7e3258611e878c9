// What routed experts cost.
import type { Constants } from "../constants.ts";
import type { Deployment } from "../deployment.ts";
import { bytesPerUs } from "../gpus.ts";
import type { JointCost } from "../latency.ts";
import { sum, type Weights } from "../layers.ts";
import { allToAll } from "./links.ts";
import { ACTIVATION_BYTES, matrixCost } from "./matrices.ts";

interface ExpertCost {
  /** To read those that any step touches, and all the rest. */
  readonly firstUs: number;
  readonly rampUs: number;
  readonly rampShare: number;
  /** For each token: its experts' arithmetic, and sorting it to them and back. */
  readonly arithmeticUs: number;
  readonly routingUs: number;
}

export const NO_EXPERTS: ExpertCost = {
  firstUs: 0,
  rampUs: 0,
  rampShare: 1,
  arithmeticUs: 0,
  routingUs: 0,
};

export function expertCost(
  deployment: Deployment,
  c: Constants,
  routed: readonly Weights[],
): ExpertCost {
  if (routed.length === 0) return NO_EXPERTS;
  const { model, gpu, tp, ranks, expertParallel } = deployment;
  const gpus = tp * ranks;
  const { readUs, arithmeticUs } = matrixCost(deployment, c, routed, c.expertRead);
  const active = model.activeExperts / model.experts;
  // A thin slice of an expert fills its kernel's tiles badly. Whole experts are not loaded evenly.
  const thinness = 1 + c.thinExpert * (expertParallel ? 1 : gpus) / model.ffnWidth;
  const slowest = thinness * (expertParallel ? 1 + c.imbalance * (1 - 1 / gpus) : 1);
  // Tokens favour the same experts, which shows less the more of them each one uses.
  const spread = c.expertSpread + (1 - c.expertSpread) * active;
  const alwaysShare = active * (1 - spread) / (1 - active * spread || 1);
  const copies = expertLayers(deployment) * model.activeExperts / (expertParallel ? gpus : 1);
  return {
    firstUs: readUs * slowest * alwaysShare,
    rampUs: readUs * slowest * (1 - alwaysShare),
    rampShare: active * spread,
    arithmeticUs: arithmeticUs * active * slowest / c.expertMatrix,
    routingUs: copies * model.width * ACTIVATION_BYTES * c.routingPasses /
      bytesPerUs(gpu),
  };
}

function expertLayers({ model }: Deployment): number {
  return sum(model.groups, ({ kind, count }) => kind === "experts" ? count : 0);
}

/** Each layer with experts sends a rank's tokens to them, and takes the results back. */
export function jointCost(
  deployment: Deployment,
  c: Constants,
  experts: ExpertCost,
): JointCost {
  const exchange = allToAll(deployment, c);
  const exchanges = 2 * expertLayers(deployment);
  const tokenBytes = deployment.model.width * ACTIVATION_BYTES;
  return {
    perStepUs: experts.firstUs + exchanges * exchange.fixedUs,
    kneeTokens: c.overlap * (experts.firstUs + experts.rampUs) / experts.arithmeticUs,
    perExcessTokenUs: experts.arithmeticUs,
    perTokenUs: experts.routingUs + exchanges * tokenBytes * exchange.byteUs,
    rampUs: experts.rampUs,
    rampShare: experts.rampShare,
  };
}
