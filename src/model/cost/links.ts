// What it costs to move activations between GPUs.
import type { Constants } from "../constants.ts";
import type { Deployment } from "../deployment.ts";
import type { Gpu } from "../gpus.ts";

export interface Traffic {
  readonly fixedUs: number;
  /** For each byte of a token's activations. */
  readonly byteUs: number;
}

/** No PCIe slot is as fast as this, and no NVLink as slow. */
const NVLINK_GB_PER_SEC = 150;
const NODE_GPUS = 8;
/** One 400 Gb/s adapter for each GPU, and how much longer a message takes to start over it. */
const NETWORK = { gbPerSec: 50, delayFactor: 2.5 };

/** After each layer, the GPUs of a rank add up their results. */
export function allReduce({ gpu, tp }: Deployment, c: Constants): Traffic {
  if (tp === 1) return { fixedUs: 0, byteUs: 0 };
  const link = linkOf(gpu, tp, c);
  return {
    fixedUs: (c.allReduceUs + c.hopUs * (tp - 1)) * link.delayFactor,
    byteUs: 2 * (tp - 1) / tp * link.byteUs,
  };
}

/** One way between ranks and experts. `byteUs` is for a token of any rank. */
export function allToAll(deployment: Deployment, c: Constants): Traffic {
  const { model, gpu, tp, ranks, expertParallel } = deployment;
  const gpus = tp * ranks;
  const link = linkOf(gpu, gpus, c);
  // A token goes to the GPUs of its own experts, or to all if each holds a slice of them.
  const receivers = expertParallel ? Math.min(gpus, model.activeExperts) : gpus;
  return {
    fixedUs: c.allToAllUs * link.delayFactor,
    byteUs: receivers / gpus * (1 - 1 / gpus) * link.byteUs,
  };
}

function linkOf(gpu: Gpu, gpus: number, c: Constants): { byteUs: number; delayFactor: number } {
  const share = gpu.linkGbPerSec >= NVLINK_GB_PER_SEC ? c.nvlink : c.pcie;
  // AMD's GPUs have a link to each peer and no switch, so a few of them use a few of their links.
  const isMesh = gpu.generation === "cdna3" || gpu.generation === "cdna4";
  const used = isMesh ? Math.min(1, (gpus - 1) / (NODE_GPUS - 1)) : 1;
  const byteUs = 1 / (gpu.linkGbPerSec * 1e3 * share * used);
  const nodeGpus = gpu.linkedGpus ?? NODE_GPUS;
  if (gpus <= nodeGpus) return { byteUs, delayFactor: 1 };
  // A node's adapters work side by side on what leaves it.
  const networkUs = 1 / (NETWORK.gbPerSec * 1e3 * nodeGpus * c.nvlink);
  return { byteUs: byteUs + networkUs, delayFactor: NETWORK.delayFactor };
}
