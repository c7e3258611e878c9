// GPUs: those known by name, and those that BLIS's hardware file describes.
import * as v from "valibot";
import { bareName } from "../trace/spelling.ts";
import { yamlAmount, type YamlFile, yamlPositive } from "../trace/yaml_file.ts";
import TABLE from "./gpus.json" with { type: "json" };

/** GPUs that behave alike. `ampere` has the T4 too; `rtx` cards run above their rated clocks. */
export type Generation = "ampere" | "ada" | "rtx" | "hopper" | "blackwell" | "cdna3" | "cdna4";

/** One GPU, from its data sheet. Arithmetic rates are dense, not sparse. */
export interface Gpu {
  readonly name: string;
  readonly generation: Generation;
  readonly tflops: number;
  /** 0 if it has no such arithmetic. */
  readonly fp8Tflops: number;
  readonly fp4Tflops: number;
  readonly memoryTbPerSec: number;
  /** As it is sold, and what its driver lets a server have. */
  readonly memoryGiB: number;
  readonly usableGiB: number;
  /** To its peers, in one direction. */
  readonly linkGbPerSec: number;
  /** How many that link joins, if not the usual 8. */
  readonly linkedGpus?: number;
  /** Its error correction takes a sixteenth of its memory, and of each read. */
  readonly hasInlineEcc?: boolean;
  /** Such as `nvidia-smi`'s, less the maker. */
  readonly aliases: readonly string[];
}

export const GPUS = TABLE as readonly Gpu[];

export function bytesPerUs({ memoryTbPerSec, hasInlineEcc }: Gpu): number {
  return memoryTbPerSec * 1e6 * (hasInlineEcc ? 15 / 16 : 1);
}

function plainName(name: string): string {
  return bareName(
    name.replace(/(?<![a-z\d])(nvidia|geforce|tesla|amd|instinct|oam|vf)(?![a-z\d])/gi, ""),
  );
}

export function knownGpu(name: string, gpus: readonly Gpu[] = GPUS): Gpu | undefined {
  const wanted = plainName(name);
  return gpus.find((gpu) => [gpu.name, ...gpu.aliases].some((own) => plainName(own) === wanted));
}

/** The same for every spelling of one GPU. */
export function gpuKey(name: string): string {
  return plainName(knownGpu(name)?.name ?? name);
}

const HARDWARE = v.record(
  v.string(),
  v.object({
    TFlopsPeak: yamlPositive,
    TFlopsFP8: v.optional(yamlAmount, 0),
    TFlopsFP4: v.optional(yamlAmount),
    BwPeakTBs: yamlPositive,
    MemoryGiB: yamlPositive,
    LinkGBs: v.optional(yamlPositive),
  }),
);

/** PCIe 4.0 ×16, for a GPU whose link nobody has named. */
const DEFAULT_LINK_GB_PER_SEC = 32;
const USABLE_SHARE = 0.99;

/** The GPUs of a hardware file, then those of the catalog, which also fills in what the file lacks. */
export function gpusFromConfig(file: YamlFile): Gpu[] {
  const described = Object.entries(file.check(HARDWARE, { onUnknownKey: () => {} }));
  return described.map(([name, gpu]): Gpu => {
    const known = knownGpu(name);
    const generation = gpu.TFlopsFP4 ? "blackwell" : gpu.TFlopsFP8 ? "hopper" : "ampere";
    return {
      aliases: [],
      generation,
      ...known,
      name,
      tflops: gpu.TFlopsPeak,
      fp8Tflops: gpu.TFlopsFP8,
      fp4Tflops: gpu.TFlopsFP4 ?? known?.fp4Tflops ?? 0,
      memoryTbPerSec: gpu.BwPeakTBs,
      memoryGiB: gpu.MemoryGiB,
      usableGiB: known?.memoryGiB === gpu.MemoryGiB
        ? known.usableGiB
        : gpu.MemoryGiB * USABLE_SHARE,
      linkGbPerSec: gpu.LinkGBs ?? known?.linkGbPerSec ?? DEFAULT_LINK_GB_PER_SEC,
    };
  }).concat(GPUS);
}
