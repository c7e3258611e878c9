// BLIS's published latency model. The coefficients are BLIS's (inference-sim/inference-sim).
// It takes every model for a plain transformer, in its cache too.
import type { Deployment } from "./deployment.ts";
import type { LatencyModel } from "./latency.ts";
import { blocksWithin, type Limits } from "./memory.ts";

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
  const { model, gpu, tp, drafts } = deployment;
  const { layers, width, heads } = model;
  const [prefill, decode, weights, comm, perLayer, perRequest, perStep] = betas;
  const [prefillMemory = 0, decodeMemory = 0] = betas.slice(8);
  const tflops = model.weightBytes === 1 && gpu.fp8Tflops > 0 ? gpu.fp8Tflops : gpu.tflops;
  const flopUs = 1 / tp / (tflops * 1e6);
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
    perDecodeUs: (decode * tokenFlopsUs + decodeMemory * kvUs + comm * commUs) * (1 + drafts),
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

/** The margin that is kept on a large GPU would take most of a small one's cache. */
const SMALL_GPU = { memoryGiB: 32, overheadGiB: 1.6 };

/** One block on one GPU. With fewer KV heads than GPUs, heads are copied. */
export function trainedBlockBytes({ model, tp }: Deployment, blockTokens: number): number {
  const heads = Math.max(model.kvHeads, tp) / tp;
  return 2 * model.layers * heads * model.headDim * model.kvBytes * blockTokens;
}

/** The blocks that fit beside the weights and BLIS's allowance for all else. */
export function trainedKvBlocks(deployment: Deployment, limits: Limits): number {
  const { model, gpu, tp } = deployment;
  const { width, experts } = model;
  const layer = width * (2 * model.headDim * (model.heads + model.kvHeads) +
    3 * experts * model.ffnWidth + (experts > 1 ? experts : 0) + 2);
  const embeddings = (model.tiedEmbeddings ? 1 : 2) * model.vocab * width;
  const weightGiB = (model.layers * layer + embeddings + width) * model.weightBytes / 2 ** 30;
  const overheadGiB = gpu.memoryGiB <= SMALL_GPU.memoryGiB
    ? tp * SMALL_GPU.overheadGiB
    : (experts > 1 ? 8 : 5.5) + tp * (tp > 1 ? 0.6 : 0.15);
  const usableGiB = gpu.memoryGiB * limits.memoryUtilization;
  const blockBytes = trainedBlockBytes(deployment, limits.blockTokens);
  return blocksWithin(deployment, (weightGiB + overheadGiB) / tp, usableGiB, blockBytes);
}
