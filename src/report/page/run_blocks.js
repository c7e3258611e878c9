// The blocks that a report and the dashboard both make of a summary. This runs in either place.

const LIMITS = {
  none: "Nothing",
  max_num_seqs: "The batch size",
  kv_cache: "The KV cache",
  prefill: "Prefill",
  transfer: "KV transfer",
  gateway: "The gateway",
  client: "The client",
  unknown: "Not known",
};

const TTFT_PARTS = {
  queue_ms: "queue",
  prefill_ms: "prefill",
  transfer_ms: "transfer",
  other_ms: "other",
};

/** A bottleneck's limit, in words. */
export function limitName(limit) {
  return LIMITS[limit] ?? limit;
}

/** @returns {import("./blocks.ts").Finding} */
export function bottleneckCard({ limit, advice }) {
  const tone = limit === "none" ? "good" : limit === "unknown" ? "muted" : "warn";
  return {
    kind: "finding",
    title: "Bottleneck",
    across: 2,
    finding: limitName(limit),
    text: advice,
    tone,
  };
}

/** @returns {import("./blocks.ts").Shares} */
export function breakdownCard(breakdown) {
  return {
    kind: "shares",
    title: "Where the time to first token goes",
    note: "means",
    across: 2,
    unit: "ms",
    parts: Object.entries(TTFT_PARTS).map(([key, label]) => ({ label, value: breakdown[key] }))
      .filter(({ value }) => value !== null),
    empty: "Only the server's own metrics can tell, and this run has none.",
  };
}

/**
 * @param {{slo_attainment?: number | null, slo_undecided_requests?: number}} summary
 * @returns {import("./blocks.ts").Figures["figures"]}
 */
export function attainmentFigures(
  { slo_attainment: value, slo_undecided_requests: undecided = 0 },
) {
  if (value === undefined) return [];
  const note = undecided
    ? `${undecided.toLocaleString("en-US")} more undecided`
    : "of requests sent";
  return [{ label: "Within SLO", value, unit: "ratio", note }];
}
