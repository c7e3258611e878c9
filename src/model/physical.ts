// The default latency model: the work of a step on one GPU at the hardware's rates, less what is
// lost in practice, plus the fixed cost of each kernel. It can never beat the hardware.
import { constantsOf, TUNING, type Tuning } from "./constants.ts";
import { attentionCost } from "./cost/attention.ts";
import { expertCost, jointCost, NO_EXPERTS } from "./cost/experts.ts";
import { allReduce } from "./cost/links.ts";
import { ACTIVATION_BYTES, kernelUs, matrixCost } from "./cost/matrices.ts";
import { type Deployment, drafterShare } from "./deployment.ts";
import { bytesPerUs } from "./gpus.ts";
import type { LatencyModel } from "./latency.ts";
import { layerWeights, sum } from "./layers.ts";

/** The largest step for which vLLM captures CUDA graphs. */
const GRAPH_TOKENS = 512;

export function physical(deployment: Deployment, tuning: Tuning = TUNING): LatencyModel {
  const { model, gpu, tp, ranks, drafts } = deployment;
  const c = constantsOf(tuning, gpu.generation, deployment.engine);
  const byteUs = 1 / bytesPerUs(gpu);
  const all = layerWeights(model);
  const own = matrixCost(deployment, c, all.filter(({ part }) => part !== "routed"));
  const head = matrixCost(deployment, c, model.ends.filter(({ part }) => part === "head"));
  const experts = expertCost(deployment, c, all.filter(({ part }) => part === "routed"));
  const attention = attentionCost(deployment, c);

  const layers = sum(model.groups, ({ count }) => count);
  const reduce = allReduce(deployment, c);
  const kernelsUs = sum(model.groups, (group) => group.count * kernelUs(group, gpu, c));
  const reducesUs = reduce.fixedUs *
    sum(model.groups, ({ count, hasWideNorm }) => hasWideNorm ? 2 * count : count);
  // Norms, residuals and casts go over a token's whole width on every GPU.
  const tokenUs = attention.writeUs +
    layers * model.width * ACTIVATION_BYTES * (c.activationPasses * byteUs + reduce.byteUs);
  // A decoder's state is read and written back.
  const stateUs = 2 * sum(model.groups, ({ count, stateBytes = 0 }) => count * stateBytes) / tp *
    byteUs / c.cacheRead;
  // The few tokens of a decoding step use neither the GPU nor its links as well as a prompt's many.
  const decodeUs = tokenUs + head.arithmeticUs + c.smallMatrix * own.arithmeticUs +
    layers * (c.decodeLayerUs + c.smallReduce * model.width * ACTIVATION_BYTES * reduce.byteUs);

  // Each draft is a pass of the drafter, for one token of each decoder.
  const draftShare = drafts * drafterShare(deployment);
  const draftPasses = draftShare * model.layers;
  const draftingUs = draftShare * (own.readUs + experts.firstUs + kernelsUs + reducesUs) +
    draftPasses * (head.readUs + c.stepUs);
  const draftUs = draftShare * (own.arithmeticUs + experts.arithmeticUs + tokenUs) +
    draftPasses * head.arithmeticUs;

  const isJoint = ranks > 1 && model.experts > 1;
  const mine = isJoint ? NO_EXPERTS : experts;
  const arithmeticUs = own.arithmeticUs + mine.arithmeticUs;
  const readUs = own.readUs + head.readUs + mine.firstUs;
  const syncs = deployment.asyncScheduling ? 0 : 1;
  const { local } = attention;
  return {
    perStepUs: readUs + kernelsUs + reducesUs + draftingUs + c.stepUs + syncs * c.syncUs,
    perRequestUs: c.requestUs + syncs * c.syncRequestUs,
    perPromptTokenUs: tokenUs + mine.routingUs + drafterShare(deployment) * arithmeticUs,
    perAttentionUs: attention.pairUs,
    perDecodeUs: (decodeUs + mine.routingUs) * (1 + drafts) + stateUs + draftUs,
    perContextTokenUs: attention.contextUs * (1 + draftShare),
    kneeTokens: c.overlap * (readUs + mine.rampUs) / arithmeticUs,
    perExcessTokenUs: arithmeticUs,
    rampUs: mine.rampUs,
    rampShare: mine.rampShare,
    attendsTo: "computed",
    joinUs: Math.round(c.joinUs),
    finishUs: 0,
    perOutputTokenUs: 0,
    perPromptStepUs: layers * c.promptLayerUs,
    eager: { tokens: GRAPH_TOKENS, leastUs: layers * c.launchUs },
    ...(local && { local }),
    ...(drafts > 0 && { drafts }),
    ...(isJoint && { joint: jointCost(deployment, c, experts) }),
  };
}
