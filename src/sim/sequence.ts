import { HeapItem } from "../engine/heap.ts";
import type { RosterItem } from "../engine/roster.ts";
import { BLANK } from "../trace/record.ts";
import type { Segment } from "../workload/content.ts";
import { Holding } from "./block_cache.ts";

/** A request as a server sees it. */
export interface Job<Owner> {
  /** Whoever sent it keeps what they need here. */
  readonly owner: Owner;
  readonly promptTokens: number;
  readonly outputTokens: number;
  /** They cover the prompt and the reply. */
  readonly segments: readonly Segment[];
  /** Lower is more urgent. */
  readonly priority: number;
  /** A reply that ends after this is not waited for, so its token gaps do not count. */
  readonly giveUpUs: number;
}

/** A job's progress through an instance. Only the first group of fields is for others to read. */
export class Sequence<Owner> extends HeapItem implements RosterItem {
  readonly job: Job<Owner>;
  phase: "arriving" | "waiting" | "prefilling" | "decoding" | "ended" = "arriving";
  /** When it was first scheduled, and how much of its prompt was cached then. */
  scheduledUs = BLANK;
  cachedTokens = BLANK;
  firstTokenUs = BLANK;
  /** While it decodes this is as of its first token since it was last scheduled. */
  generated = 0;

  rosterSlot = -1;
  readonly joinUs: number;
  readonly holding: Holding;
  /** Its place among the running requests. */
  admission = 0;
  /** While it prefills: the tokens computed, and how many the coming step adds. */
  computed = 0;
  chunk = 0;
  /** While it decodes: the step that ended its prompt. Each later step computes one token. */
  promptStep = 0;
  /** Blocks taken for a step that it may yet be preempted from. */
  granted = 0;
  /** Left by preemptions: earlier runs of decoding steps, and the gaps between those runs. */
  past: { steps: [afterStep: number, lastStep: number][]; gapsUs: number[] } | undefined =
    undefined;
  /** When it made its last token before a preemption. */
  lastStepEndUs = 0;

  constructor(job: Job<Owner>, joinUs: number, onContested: (sequence: Sequence<Owner>) => void) {
    super();
    this.job = job;
    this.joinUs = joinUs;
    this.holding = new Holding(job.segments, () => onContested(this));
  }

  /** What it must compute before its next token: the prompt, and whatever it has streamed. */
  get knownTokens(): number {
    return this.job.promptTokens + this.generated;
  }

  /** The tokens computed once `step`, the latest, has been scheduled. */
  computedAt(step: number): number {
    if (this.phase !== "decoding") return this.computed;
    return this.knownTokens - 1 + step - this.promptStep;
  }
}
