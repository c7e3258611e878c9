import { Prng } from "../workload/prng.ts";

/** The share of requests that meets each fault. Together they are at most 1. */
export interface FaultRates {
  /** HTTP 503, before anything is generated. */
  error?: number;
  /** An error event inside a 200. */
  streamError?: number;
  /** The reply falls silent until its client gives up. */
  stall?: number;
  /** The reply ends without a finish reason. */
  cut?: number;
}

/** A fault that strikes in place of the reply's `atToken`th token. */
export interface Fault {
  kind: keyof FaultRates;
  atToken: number;
}

const KINDS = ["error", "streamError", "stall", "cut"] as const;

/** Draws the fault, if any, of each request in turn. A seed fixes them by order of arrival. */
export function faultSource(
  rates: FaultRates,
  seed: number,
): (outputTokens: number) => Fault | undefined {
  const prng = Prng.stream(seed, "faults");
  return (outputTokens) => {
    let draw = prng.next();
    const atToken = 1 + Math.floor(prng.next() * outputTokens);
    const kind = KINDS.find((kind) => (draw -= rates[kind] ?? 0) < 0);
    return kind && { kind, atToken };
  };
}
