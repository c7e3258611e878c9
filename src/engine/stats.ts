import { BLANK } from "../trace/record.ts";
import type { Session } from "./session.ts";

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
  /** The first and the last session to start, of those whose first request has ended. */
  firstStart: SessionStart | undefined = undefined;
  lastStart: SessionStart | undefined = undefined;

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
