// The default latency model: the work of a step on one GPU at the hardware's rates, less what is
// lost in practice, plus the fixed cost of each kernel. It can never beat the hardware.
import { type Constants, constantsOf, TUNING, type Tuning } from "./constants.ts";
import { type Deployment, drafterShare, gpuShare, sumLookbacks, tokenBytes } from "./deployment.ts";
import type { LatencyModel, LocalCost } from "./latency.ts";
import { type LayerGroup, layerWeights, type Lookback, sum, type Weights } from "./layers.ts";
import { bytesPerUs, type Gpu } from "./gpus.ts";
import type { Format } from "./precision.ts";
import { allReduce, allToAll } from "./links.ts";

const ACTIVATION_BYTES = 2;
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

/** The TFLOPS at which this GPU multiplies a format as it is; 0 if it must be unpacked to 16 bits. */
function nativeTflops(gpu: Gpu, { name, bits, arithmetic }: Format, c: Constants): number {
  if (bits === 16) return gpu.tflops;
  if (arithmetic === 4) return gpu.fp4Tflops * c.matrix4;
  // Only a GPU with FP4 can multiply such weights by 8-bit activations.
  if (arithmetic === 16 || (bits < 8 && gpu.fp4Tflops === 0)) return 0;
  return (name === "int8" ? 2 * gpu.tflops : gpu.fp8Tflops) * c.matrix8;
}

/** The time to read these weights once, and to multiply one token by them. */
function matrixCost(
  deployment: Deployment,
  c: Constants,
  weights: readonly Weights[],
  readShare = c.weightRead,
): { readUs: number; arithmeticUs: number } {
  const { gpu } = deployment;
  let [readUs, arithmeticUs] = [0, 0];
  for (const each of weights) {
    const { format } = each;
    const count = each.count * gpuShare(deployment, each);
    const native = nativeTflops(gpu, format, c);
    const tflops = native * (format.hasBlockScales ? c.blockMatrix : 1) ||
      gpu.tflops * c.unpackedMatrix;
    const share = readShare * (format.bits < 8 ? c.narrowRead : 1);
    readUs += count * format.bits / 8 / (bytesPerUs(gpu) * share) +
      (native ? 0 : count * c.unpackFlops / (gpu.tflops * 1e6));
    arithmeticUs += 2 * count / (tflops * 1e6 * c.matrix);
  }
  return { readUs, arithmeticUs };
}

/** The fixed cost of a layer's kernels. */
function kernelUs({ kind, weights }: LayerGroup, gpu: Gpu, c: Constants): number {
  const format = weights.find(({ format }) => format.bits < 16)?.format;
  const castUs = !format
    ? 0
    : !nativeTflops(gpu, format, c)
    ? c.unpackUs
    : c.castUs + (format.hasBlockScales ? c.blockCastUs : 0);
  if (kind === "dense") return castUs + c.denseUs;
  if (kind === "experts") {
    const hasShared = weights.some(({ part }) => part === "shared");
    return castUs + c.expertsUs + (hasShared ? c.denseUs : 0);
  }
  const isLatent = weights.some(({ part, isCopied }) => part === "attention_in" && isCopied);
  const isIndexed = kind === "sparse" || kind === "compressed";
  const extraUs = (isLatent || kind === "linear" ? c.latentUs : 0) + (isIndexed ? c.sparseUs : 0);
  return castUs + c.attentionUs + extraUs;
}

interface ExpertCost {
  /** To read those that any step touches, and all the rest. */
  readonly firstUs: number;
  readonly rampUs: number;
  readonly rampShare: number;
  /** For each token: its experts' arithmetic, and sorting it to them and back. */
  readonly arithmeticUs: number;
  readonly routingUs: number;
}

const NO_EXPERTS: ExpertCost = {
  firstUs: 0,
  rampUs: 0,
  rampShare: 1,
  arithmeticUs: 0,
  routingUs: 0,
};

function expertCost(deployment: Deployment, c: Constants, routed: readonly Weights[]): ExpertCost {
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
function jointCost(
  deployment: Deployment,
  c: Constants,
  experts: ExpertCost,
): LatencyModel["joint"] {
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

/** For each token written, each pair of prompt tokens, and each token of a decoder's context. */
function attentionCost(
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
  const [span] = model.groups.flatMap(({ lookbacks = [] }) =>
    lookbacks.flatMap((l) => l.sees ?? [])
  )
    .sort((a, b) => b.tokens - a.tokens);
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
