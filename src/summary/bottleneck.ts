// Why a run was as slow as it was.
import { rounded, toMs } from "./figures.ts";

export const BOTTLENECK_LIMITS = [
  "none",
  "max_num_seqs",
  "kv_cache",
  "prefill",
  "transfer",
  "gateway",
  "client",
  "unknown",
] as const;

export interface Bottleneck {
  readonly limit: typeof BOTTLENECK_LIMITS[number];
  /** One sentence. */
  readonly advice: string;
}

export const UNKNOWN_BOTTLENECK: Bottleneck = {
  limit: "unknown",
  advice: "Nothing here tells what the server was doing; a run that can read its /metrics does.",
};

/** Means over the completed requests, in microseconds. */
export interface TtftParts {
  readonly queueUs: number;
  readonly prefillUs: number;
  readonly transferUs: number;
}

/** They add up to the mean time to first token, or are all null. */
export type TtftBreakdown = Readonly<
  Record<"queue_ms" | "prefill_ms" | "transfer_ms" | "other_ms", number | null>
>;

export function ttftBreakdown(ttftUs: number, parts?: TtftParts): TtftBreakdown {
  const knownUs = parts ? parts.queueUs + parts.prefillUs + parts.transferUs : NaN;
  if (!parts || Number.isNaN(knownUs + ttftUs)) {
    return { queue_ms: null, prefill_ms: null, transfer_ms: null, other_ms: null };
  }
  // A server's means may cover other clients' requests, and so exceed ours.
  const scale = knownUs > ttftUs ? ttftUs / knownUs : 1;
  const [queue_ms, prefill_ms, transfer_ms] = [parts.queueUs, parts.prefillUs, parts.transferUs]
    .map((us) => toMs(us * scale)!);
  const other_ms = rounded(Math.max(0, toMs(ttftUs)! - queue_ms - prefill_ms - transfer_ms), 3);
  return { queue_ms, prefill_ms, transfer_ms, other_ms };
}
