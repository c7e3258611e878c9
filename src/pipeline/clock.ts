import { clearImmediate, setImmediate } from "node:timers";

/** The time as the pipeline sees it; tests hand in a fake. */
export interface Clock {
  nowMs(): number;
  /** Calls back after a delay, never from inside this call. Returns a way to cancel. */
  after(delayMs: number, callback: () => void): () => void;
}

/** The real clock. A delay of 0 lets the event loop serve its sockets and timers once. */
export const systemClock: Clock = {
  nowMs: () => performance.now(),
  after(delayMs, callback): () => void {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    // Rounded down, a timer would fire early and be set again at once.
    const timer = setTimeout(callback, Math.ceil(delayMs));
    return () => clearTimeout(timer);
  },
};
