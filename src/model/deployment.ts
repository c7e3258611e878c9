// A model on its GPUs: how much it weighs, and how much KV cache is left.
import { InputError } from "../errors.ts";
import type { Gpu, ModelShape } from "./catalog.ts";

export interface Deployment {
  readonly model: ModelShape;
  readonly gpu: Gpu;
  /** How many GPUs share each layer. */
  readonly tp: number;
}

/** A model cannot run on these GPUs, though it may on others. */
export class DoesNotFit extends InputError {}

const GIB = 2 ** 30;
/** The margin that is kept on a large GPU would take most of a small one's cache. */
const SMALL_GPU = { memoryGiB: 32, overheadGiB: 1.6 };

/** The weights of one layer's attention projections. */
export function attentionWeights(model: ModelShape): number {
  return 2 * model.width * model.headDim * (model.heads + model.kvHeads);
}

/** The weights of one gated feed-forward block, which is one expert. */
export function expertWeights(model: ModelShape): number {
  return 3 * model.width * model.ffnWidth;
}

/** The KV bytes of one token over all GPUs. With fewer KV heads than GPUs, heads are copied. */
export function kvBytesPerToken({ model, tp }: Deployment): number {
  return 2 * model.layers * Math.max(model.kvHeads, tp) * model.headDim * model.kvBytes;
}

/** FLOPs a microsecond on one GPU, at the precision of the model's weights. */
export function flopsPerUs({ model, gpu }: Deployment): number {
  return (model.weightBytes === 1 && gpu.fp8Tflops > 0 ? gpu.fp8Tflops : gpu.tflops) * 1e6;
}

/** The blocks that fit beside the weights, the activations and each GPU's own overhead. */
export function kvBlocks(deployment: Deployment, utilization: number, blockTokens: number): number {
  const { model, gpu, tp } = deployment;
  const router = model.experts > 1 ? model.experts * model.width : 0;
  const layer = attentionWeights(model) + model.experts * expertWeights(model) + router +
    2 * model.width;
  const embeddings = (model.tiedEmbeddings ? 1 : 2) * model.vocab * model.width;
  const weightGiB = (model.layers * layer + embeddings + model.width) * model.weightBytes / GIB;
  const overheadGiB = gpu.memoryGiB <= SMALL_GPU.memoryGiB
    ? tp * SMALL_GPU.overheadGiB
    : (model.experts > 1 ? 8 : 5.5) + tp * (tp > 1 ? 0.6 : 0.15);
  const usableGiB = tp * gpu.memoryGiB * utilization;
  const freeBytes = (usableGiB - weightGiB - overheadGiB) * GIB;
  const blocks = Math.floor(freeBytes / (kvBytesPerToken(deployment) * blockTokens));
  if (blocks > 0) return blocks;
  throw new DoesNotFit(
    `${model.name} does not fit on ${tp} × ${gpu.name}: it needs ` +
      `${(weightGiB + overheadGiB).toFixed(1)} GiB before any KV cache and has ` +
      `${usableGiB.toFixed(1)}; raise --tp or --gpu-memory-utilization, or set --total-kv-blocks`,
  );
}
