import { BLANK } from "../trace/record.ts";
import { NOMINAL_TOKEN_US } from "../workload/synthetic.ts";
import type { Request, Session } from "./session.ts";

/** When a session's first request really went out, and when the traffic policy meant it to. */
export interface SessionStart {
  readonly ordinal: number;
  readonly sentUs: number;
  readonly plannedUs: number;
}

/** What the engine counts about its own work. */
export class EngineStats {
  events = 0;
  sent = 0;
  cohorts = 0;
  peakQueueDepth = 0;
  /** Warm-up too. */
  completed = 0;
  /** Those that failed or were dropped, and when the first of them was. */
  refused = 0;
  firstRefusedUs = Infinity;
  #busyUs = 0;
  #tokens = 0;
  /** The first and the last session to start, of those whose first request has ended. */
  firstStart: SessionStart | undefined = undefined;
  lastStart: SessionStart | undefined = undefined;

  /** How long the completed requests took, for each token of their replies. */
  get tokenUs(): number {
    return this.#tokens > 0 ? this.#busyUs / this.#tokens : NOMINAL_TOKEN_US;
  }

  noteEnd({ fate, sentUs, endUs, outputTokens }: Request): void {
    if (fate === "completed") {
      this.completed++;
      this.#busyUs += endUs - sentUs;
      this.#tokens += outputTokens;
    } else if (fate === "failed" || fate === "dropped") {
      this.refused++;
      this.firstRefusedUs = Math.min(this.firstRefusedUs, endUs);
    }
  }

  noteQueueDepth(depth: number): void {
    if (depth > this.peakQueueDepth) this.peakQueueDepth = depth;
  }

  noteStart({ ordinal, plannedUs }: Session, sentUs: number): void {
    if (sentUs === BLANK) return;
    const start = { ordinal, sentUs, plannedUs };
    if (ordinal < (this.firstStart?.ordinal ?? Infinity)) this.firstStart = start;
    if (ordinal > (this.lastStart?.ordinal ?? -1)) this.lastStart = start;
  }
}
