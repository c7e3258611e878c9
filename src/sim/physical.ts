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

/** The same for every deployment. */
export const PHYSICAL_CONSTANTS = {
  computeEfficiency: 0.7,
  bandwidthEfficiency: 0.8,
  linkEfficiency: 0.8,
  perLayerUs: 30,
  joinUs: 4000,
};

export function physical(deployment: Deployment, constants = PHYSICAL_CONSTANTS): LatencyModel {
  const { model, gpu, tp } = deployment;
  const { layers } = model;
  const flopUs = 1 / tp / (flopsPerUs(deployment) * constants.computeEfficiency);
  const byteUs = 1 / tp / (gpu.memoryTbPerSec * 1e6 * constants.bandwidthEfficiency);
  const linkByteUs = 1 / (gpu.linkGbPerSec * 1e3 * constants.linkEfficiency);

  const head = model.vocab * model.width;
  const active = layers * (attentionWeights(model) + model.activeExperts * expertWeights(model));
  const allExpertsUs = layers * model.experts * expertWeights(model) * model.weightBytes * byteUs;
  const sharedUs = (layers * attentionWeights(model) + head) * model.weightBytes * byteUs;
  const kvUs = kvBytesPerToken(deployment) * byteUs;
  const attentionUs = 4 * layers * model.heads * model.headDim * flopUs;
  // Two ring all-reduces a layer, of 2-byte activations.
  const commUs = 2 * layers * model.width * 2 * (2 * (tp - 1) / tp) * linkByteUs;
  const tokenUs = 2 * active * flopUs + kvUs + commUs;
  const isDense = model.experts === 1;
  return {
    perStepUs: sharedUs + (isDense ? allExpertsUs : 0) + layers * constants.perLayerUs,
    perRequestUs: 2 * head * flopUs,
    perPromptTokenUs: tokenUs,
    perAttentionUs: attentionUs,
    perDecodeUs: tokenUs,
    perContextTokenUs: Math.max(kvUs, attentionUs),
    expertsUs: isDense ? 0 : allExpertsUs,
    expertShare: model.activeExperts / model.experts,
    attendsTo: "computed",
    joinUs: constants.joinUs,
    finishUs: 0,
    perOutputTokenUs: 0,
  };
}
