import type { Request, Session } from "./session.ts";

/** What requests are sent to: a simulator or a server. */
export interface Target {
  /** Starts a request. The target fills in what it measures, and calls `Engine.end`. */
  send(request: Request, nowUs: number): void;
  /** Gives up on a request that was sent, and says whether the target had begun to serve it. */
  abort(request: Request, nowUs: number): boolean;
  /** No more requests will come from this session. */
  sessionEnded?(session: Session, nowUs: number): void;
}
