import { BLANK } from "../../trace/record.ts";
import type { Segment } from "../../workload/content.ts";
import type { Job, Sequence } from "../sequence.ts";

/** A request as its sender describes it. */
export interface Call {
  readonly promptTokens: number;
  readonly outputTokens: number;
  /** vLLM's: lower is more urgent. */
  readonly priority: number;
  /** These two are for a gateway. */
  readonly sloClass: string;
  readonly tenant: string;
  /** Whatever its session's requests have in common. */
  readonly session: unknown;
}

/** A request's way through a fleet. Its sender may read all of it. */
export class Flight<Owner extends Call = Call> implements Job {
  readonly owner: Owner;
  readonly promptTokens: number;
  readonly outputTokens: number;
  readonly segments: readonly Segment[];
  readonly priority: number;
  readonly sentUs: number;
  readonly giveUpUs: number;
  /** Its own target for the first token, for a gateway that goes by deadlines. 0 is none. */
  sloTargetUs = 0;
  /** It is held until it has been routed. */
  stage: "held" | "routed" | "ended" = "held";
  /** The instance that decodes it, its rank there, and what it does there. */
  instance = BLANK;
  rank = 0;
  sequence: Sequence | undefined = undefined;
  /** The same for its prefiller, if it has one. */
  prefiller = BLANK;
  prefillRank = 0;
  prefill: Sequence | undefined = undefined;

  /** @param giveUpUs A reply that ends after this adds no token gaps to the histogram. */
  constructor(owner: Owner, segments: readonly Segment[], sentUs: number, giveUpUs = Infinity) {
    this.owner = owner;
    this.promptTokens = owner.promptTokens;
    this.outputTokens = owner.outputTokens;
    this.segments = segments;
    this.priority = owner.priority;
    this.sentUs = sentUs;
    this.giveUpUs = giveUpUs;
  }

  /** When it joined its first instance's queue, and when that first scheduled it. */
  get joinUs(): number {
    return (this.prefill ?? this.sequence)?.joinUs ?? BLANK;
  }

  get scheduledUs(): number {
    return (this.prefill ?? this.sequence)?.scheduledUs ?? BLANK;
  }

  /** The prompt tokens that nobody had to compute for it. */
  get cachedTokens(): number {
    return (this.prefill ?? this.sequence)?.cachedTokens ?? BLANK;
  }

  /** How long it waited for blocks to arrive, before its first token. */
  get transferUs(): number {
    return (this.prefill?.transferUs ?? 0) + (this.sequence?.transferUs ?? 0);
  }

  /** From being sent to being scheduled, with its wait at a decoder but without transfers. */
  get queuedUs(): number {
    const { prefill, sequence } = this;
    const first = prefill ?? sequence;
    if (first === undefined || first.scheduledUs === BLANK) return BLANK;
    const firstUs = first.scheduledUs - this.sentUs - first.transferUs;
    if (first === sequence || !sequence || sequence.scheduledUs === BLANK) return firstUs;
    return firstUs + sequence.scheduledUs - sequence.joinUs - sequence.transferUs;
  }
}
