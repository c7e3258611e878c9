import { HeapItem } from "../engine/heap.ts";
import type { RosterItem } from "../engine/roster.ts";
import { BLANK } from "../trace/record.ts";
import type { Segment } from "../workload/content.ts";
import { Holding } from "./block_cache.ts";

/** A request as a server sees it. */
export interface Job {
  readonly promptTokens: number;
  readonly outputTokens: number;
  /** They cover the prompt and the reply. */
  readonly segments: readonly Segment[];
  /** Lower is more urgent. */
  readonly priority: number;
  /** A reply that ends after this is not waited for, so its token gaps do not count. */
  readonly giveUpUs: number;
}

/** Somewhere besides the GPU that has blocks of a request: a prefiller, or CPU memory. */
export interface KvSource {
  /** How many tokens are computed after a load. BLANK if it has no block past the first `found`. */
  offer(sequence: Sequence, found: number): number;
  /** When a read that is under way brings block `found`. BLANK if none does. */
  arrivalUs(sequence: Sequence, found: number): number;
  /** Starts to move what lies between block `found` and `tokens`, and says when that ends. */
  read(sequence: Sequence, found: number, tokens: number, nowUs: number): number;
  /** The blocks that were read have been taken in, or given up. */
  close(sequence: Sequence): void;
}

export type Phase =
  | "arriving"
  | "waiting"
  /** Out of the queue while blocks are on their way, then at its front with them. */
  | "loading"
  | "loaded"
  | "prefilling"
  | "decoding"
  /** Prefilled for another instance, which has yet to read the blocks. */
  | "pinned"
  | "ended";

/** A job's progress through a rank. Only the first group of fields is for others to read. */
export class Sequence extends HeapItem implements RosterItem {
  readonly job: Job;
  /** With pools a job is two sequences: one that prefills, and one that reads that and decodes. */
  readonly part: "whole" | "prefill" | "decode";
  readonly joinUs: number;
  /** Its job's, where they are quicker to read. */
  readonly promptTokens: number;
  readonly outputTokens: number;
  phase: Phase = "arriving";
  /** When it was first scheduled, how much of its prompt was there, and how long that took to load. */
  scheduledUs = BLANK;
  cachedTokens = BLANK;
  transferUs = 0;
  firstTokenUs = BLANK;
  /** While it decodes this is as of its first token since it was last scheduled. */
  generated = 0;

  rosterSlot = -1;
  readonly holding: Holding;
  source: KvSource | undefined = undefined;
  /** Its place among the running requests. */
  admission = 0;
  /** Unless it decodes: the tokens computed, how many the coming step adds, and the blocks held. */
  computed = 0;
  chunk = 0;
  blocks = 0;
  /** Blocks that a load took for the whole prompt, and the tokens that it brought. */
  reservedBlocks = 0;
  loadedTokens = 0;
  /** While it decodes: the batch's clock when its prompt ended. Each tick computes one token. */
  promptClock = 0;
  /** Blocks taken for a step that it may yet be preempted from. */
  granted = 0;
  /** Left by preemptions: earlier runs of decoding ticks, and the gaps between those runs. */
  past: { ticks: [after: number, last: number][]; gapsUs: number[] } | undefined = undefined;
  /** When it made its last token before a preemption. */
  lastStepEndUs = 0;

  constructor(job: Job, part: Sequence["part"], joinUs: number) {
    super();
    this.job = job;
    this.part = part;
    this.joinUs = joinUs;
    this.promptTokens = job.promptTokens | 0;
    this.outputTokens = job.outputTokens | 0;
    this.holding = new Holding(job.segments, this);
  }

  /** What it must compute before its next token: the prompt, and whatever it has streamed. */
  get knownTokens(): number {
    return (this.promptTokens + this.generated) | 0;
  }

  /** The tokens computed at the batch's `clock`, with any drafts past the end of the reply. */
  computedAt(clock: number): number {
    if (this.phase !== "decoding") return this.computed;
    return this.promptTokens + this.generated - 1 + clock - this.promptClock;
  }
}
