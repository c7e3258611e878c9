// A second tier of the KV cache in CPU memory, as vLLM's offloading connector keeps it.
import type { InstanceConfig } from "../model/instance.ts";
import { BLANK } from "../trace/record.ts";
import type { Holding } from "./block_cache.ts";
import type { Footprint } from "./footprint.ts";
import { PrefixStore } from "./prefix_store.ts";
import type { KvSource, Sequence } from "./sequence.ts";

export interface OffloadConfig {
  /** For one instance, over all its GPUs. */
  readonly bytes: number;
  /** From the CPU to one GPU. */
  readonly bytesPerUs: number;
  /** Whether generated tokens are left out. */
  readonly promptOnly: boolean;
}

/** Blocks that are being read, from `start` to the end of the holding, which keeps them there. */
interface Read {
  readonly holding: Holding;
  readonly start: number;
  readonly endUs: number;
}

/** One rank's share. Copies to it run in the background, and are taken to cost nothing. */
export class CpuTier implements KvSource {
  readonly store: PrefixStore;
  /** The loads so far, with their bytes over all GPUs and their time, queueing included. */
  loads = 0;
  loadedBytes = 0;
  loadingUs = 0;
  readonly #offload: OffloadConfig;
  readonly #footprint: Footprint;
  readonly #gpuBlockBytes: number;
  readonly #tp: number;
  readonly #reads = new Map<Sequence, Read>();
  /** Loads run in turn. */
  #linkFreeUs = 0;

  constructor(offload: OffloadConfig, config: InstanceConfig, footprint: Footprint) {
    const { gpuBlockBytes, gpus, tp } = config.facts!;
    const blocks = Math.floor(offload.bytes / (gpuBlockBytes * gpus));
    this.store = new PrefixStore(blocks * footprint.scale, config.blockTokens);
    this.#offload = offload;
    this.#footprint = footprint;
    this.#gpuBlockBytes = gpuBlockBytes / footprint.scale;
    this.#tp = tp;
  }

  /** Copies the full blocks of a prefilling request as they are computed. */
  writePrompt({ job, computed, chunk }: Sequence): void {
    if (computed - chunk >= job.promptTokens) return;
    this.#write(job.segments, Math.min(computed, job.promptTokens), computed >= job.promptTokens);
  }

  /** Copies what a request has decoded, as it leaves the batch. */
  writeReply({ job }: Sequence, tokens: number): void {
    if (!this.#offload.promptOnly) this.#write(job.segments, tokens, true);
  }

  offer({ job, knownTokens }: Sequence, found: number): number {
    const { blockTokens } = this.store;
    const limit = Math.floor((knownTokens - 1) / blockTokens);
    const blocks = this.#footprint.usable(this.store.lookUp(job.segments, limit));
    return blocks > found ? blocks * blockTokens : BLANK;
  }

  arrivalUs({ holding: wanted }: Sequence, found: number): number {
    for (const { holding, start, endUs } of this.#reads.values()) {
      if (found < start || found >= holding.blocks) continue;
      if (this.#contentOf(holding, found) === this.#contentOf(wanted, found)) return endUs;
    }
    return BLANK;
  }

  read(sequence: Sequence, found: number, tokens: number, nowUs: number): number {
    const holding = this.store.hold(sequence.job.segments, tokens / this.store.blockTokens);
    const blocks = holding.blocks - found + this.#footprint.checkpoint(tokens);
    const bytes = blocks * this.#gpuBlockBytes;
    const endUs = Math.max(nowUs, this.#linkFreeUs) + Math.ceil(bytes / this.#offload.bytesPerUs);
    this.#linkFreeUs = endUs;
    this.#reads.set(sequence, { holding, start: found, endUs });
    this.loads++;
    this.loadedBytes += bytes * this.#tp;
    this.loadingUs += endUs - nowUs;
    return endUs;
  }

  close(sequence: Sequence): void {
    this.store.release(this.#reads.get(sequence)!.holding);
    this.#reads.delete(sequence);
  }

  #write(segments: Holding["segments"], tokens: number, isLast: boolean): void {
    const checkpoint = isLast ? Math.floor(this.#footprint.checkpoint(tokens)) : 0;
    this.store.keep(segments, Math.floor(tokens / this.store.blockTokens), checkpoint);
  }

  #contentOf({ segments }: Holding, block: number): number {
    const tokens = (block + 1) * this.store.blockTokens;
    return segments.find(({ end }) => end >= tokens)!.content;
  }
}
