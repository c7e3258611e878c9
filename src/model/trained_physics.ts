// BLIS's published latency model. The coefficients are BLIS's (inference-sim/inference-sim).
import { type Deployment, flopsPerUs } from "./deployment.ts";
import type { LatencyModel } from "./latency.ts";

/** In the order of `--beta-coeffs`. */
const TRAINED_BETAS: readonly number[] = [
  0.152128, // prefill compute
  0, // decode compute
  1.36252915, // weights
  0.752037, // tensor-parallel traffic
  32.09546717, // per layer
  4.41684444, // per request
  126.024825, // per step
  0, // per interleaved expert layer, of which no model here has any
  0, // prefill memory
  1.94710771, // decode memory
];

export function trainedPhysics(deployment: Deployment, betas = TRAINED_BETAS): LatencyModel {
  const { model, gpu, tp } = deployment;
  const { layers, width, heads } = model;
  const [prefill, decode, weights, comm, perLayer, perRequest, perStep] = betas;
  const [prefillMemory = 0, decodeMemory = 0] = betas.slice(8);
  const flopUs = 1 / tp / flopsPerUs(deployment);
  const byteUs = 1 / tp / (gpu.memoryTbPerSec * 1e6);
  const kvWidth = model.kvHeads * width / heads;
  const projections = width * (2 * width + 2 * kvWidth);
  const expert = 3 * width * model.ffnWidth;

  const tokenFlopsUs = 2 * layers * (projections + model.activeExperts * expert) * flopUs;
  const attentionFlopsUs = 4 * layers * width * flopUs;
  const kvUs = 4 * layers * kvWidth * byteUs;
  const weightsUs = model.weightBytes * layers * (projections + model.experts * expert) * byteUs;
  const commUs = 8 * layers * width * (tp - 1) * byteUs;
  return {
    perStepUs: weights * weightsUs + perLayer * layers + perStep,
    perRequestUs: perRequest,
    perPromptTokenUs: prefill * tokenFlopsUs + prefillMemory * kvUs + comm * commUs,
    perAttentionUs: prefill * attentionFlopsUs,
    perDecodeUs: decode * tokenFlopsUs + decodeMemory * kvUs + comm * commUs,
    perContextTokenUs: decode * attentionFlopsUs + decodeMemory * kvUs,
    kneeTokens: 0,
    perExcessTokenUs: 0,
    rampUs: 0,
    rampShare: 1,
    attendsTo: "prompt",
    joinUs: 15563,
    finishUs: 777,
    perOutputTokenUs: 45,
  };
}
