// The default latency model: the work of a step at the hardware's rates, less what is lost in
// practice, plus small fixed costs. It can never beat the hardware.
import {
  attentionWeights,
  type Deployment,
  expertWeights,
  flopsPerUs,
  kvBytesPerToken,
} from "./deployment.ts";
import type { LatencyModel } from "./latency.ts";

/** The same for every deployment. docs/accuracy.md says how they were tuned. */
const CONSTANTS = {
  // Shares of the data sheet's rates.
  matrixEfficiency: 0.68,
  attentionEfficiency: 0.6,
  weightEfficiency: 0.81,
  cacheEfficiency: 0.9,
  nvlinkEfficiency: 0.36,
  pcieEfficiency: 0.2,
  /** The share of the time to read the weights that arithmetic can use for free. */
  overlap: 0.4,
  perLayerUs: 34,
  perAllReduceUs: 4.5,
  /** Sampling and bookkeeping. */
  perRequestUs: 6,
  joinUs: 7000,
};

/** No PCIe slot is as fast as this, and no NVLink as slow. */
const NVLINK_GB_PER_SEC = 150;

export function physical(deployment: Deployment): LatencyModel {
  const { model, gpu, tp } = deployment;
  const { layers } = model;
  const flopUs = 1 / tp / flopsPerUs(deployment);
  const byteUs = 1 / tp / (gpu.memoryTbPerSec * 1e6);
  const weightUs = model.weightBytes * byteUs / CONSTANTS.weightEfficiency;
  const isNvlink = gpu.linkGbPerSec >= NVLINK_GB_PER_SEC;
  const linkEfficiency = isNvlink ? CONSTANTS.nvlinkEfficiency : CONSTANTS.pcieEfficiency;

  const active = layers * (attentionWeights(model) + model.activeExperts * expertWeights(model));
  const arithmeticUs = 2 * active * flopUs / CONSTANTS.matrixEfficiency;
  const allExpertsUs = layers * model.experts * expertWeights(model) * weightUs;
  const sharedUs = (layers * attentionWeights(model) + model.vocab * model.width) * weightUs;
  const kvUs = kvBytesPerToken(deployment) * byteUs / CONSTANTS.cacheEfficiency;
  // Attention runs in 16 bits whatever the weights are in.
  const attentionUs = 4 * layers * model.heads * model.headDim /
    (tp * gpu.tflops * 1e6 * CONSTANTS.attentionEfficiency);
  // Two ring all-reduces a layer, of 2-byte activations.
  const reduces = tp > 1 ? 2 * layers : 0;
  const commUs = reduces * model.width * 2 * (2 * (tp - 1) / tp) /
    (gpu.linkGbPerSec * 1e3 * linkEfficiency);
  const fixedUs = layers * CONSTANTS.perLayerUs + reduces * CONSTANTS.perAllReduceUs;
  const isDense = model.experts === 1;
  return {
    perStepUs: sharedUs + (isDense ? allExpertsUs : 0) + fixedUs,
    perRequestUs: CONSTANTS.perRequestUs,
    perPromptTokenUs: kvUs + commUs,
    perAttentionUs: attentionUs,
    perDecodeUs: kvUs + commUs,
    perContextTokenUs: Math.max(kvUs, attentionUs),
    kneeTokens: CONSTANTS.overlap * (sharedUs + allExpertsUs) / arithmeticUs,
    perExcessTokenUs: arithmeticUs,
    rampUs: isDense ? 0 : allExpertsUs,
    rampShare: model.activeExperts / model.experts,
    attendsTo: "computed",
    joinUs: CONSTANTS.joinUs,
    finishUs: 0,
    perOutputTokenUs: 0,
  };
}
