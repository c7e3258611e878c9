// What a layer's weights cost: reading them, multiplying by them, and starting its kernels.
import type { Constants } from "../constants.ts";
import { type Deployment, gpuShare } from "../deployment.ts";
import { bytesPerUs, type Gpu } from "../gpus.ts";
import type { LayerGroup, Weights } from "../layers.ts";
import type { Format } from "../precision.ts";

export const ACTIVATION_BYTES = 2;

/** The TFLOPS at which this GPU multiplies a format as it is; 0 if it must be unpacked to 16 bits. */
function nativeTflops(gpu: Gpu, { name, bits, arithmetic }: Format, c: Constants): number {
  if (bits === 16) return gpu.tflops;
  if (arithmetic === 4) return gpu.fp4Tflops * c.matrix4;
  // Only a GPU with FP4 can multiply such weights by 8-bit activations.
  if (arithmetic === 16 || (bits < 8 && gpu.fp4Tflops === 0)) return 0;
  return (name === "int8" ? 2 * gpu.tflops : gpu.fp8Tflops) * c.matrix8;
}

/** The time to read these weights once, and to multiply one token by them. */
export function matrixCost(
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
export function kernelUs({ kind, weights }: LayerGroup, gpu: Gpu, c: Constants): number {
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
