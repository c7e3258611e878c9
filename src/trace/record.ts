// One row of a v2 trace, and the CSV column behind each of its fields.

/** The value of an optional number that was not recorded. It is written as an empty cell. */
export const BLANK = -1;

/** The `parents` of a later round that waits for no other. */
export const NO_PARENTS = "none";

export const STATUSES: readonly string[] = ["ok", "error", "timeout", "incomplete"];

/** Where a request can end. A summary has one count for each. */
export const FATES = [
  "completed",
  "failed",
  "timed_out",
  "dropped",
  "cancelled",
  "still_queued",
  "still_running",
  "not_started",
] as const;
export type Fate = typeof FATES[number];

/** How a cell is read: `tokens` is a bounded count, and a `time` may be rounded. */
export type CellKind = "count" | "tokens" | "time" | "ratio" | "flag" | "text";

/** A CSV column. An optional one is written only when some row uses it. */
export interface ColumnSpec {
  readonly name: string;
  readonly kind: CellKind;
  readonly fallback: number | string;
  readonly optional: boolean;
}

function column<T extends number | string>(
  name: string,
  kind: CellKind,
  fallback: T,
  optional = false,
): ColumnSpec & { readonly fallback: T extends string ? string : number } {
  return { name, kind, fallback: fallback as never, optional };
}

/** Every column in the order written: BLIS's first, which it reads by position, then ours. */
export const COLUMNS = {
  requestId: column("request_id", "count", 0),
  clientId: column("client_id", "text", ""),
  tenantId: column("tenant_id", "text", ""),
  sloClass: column("slo_class", "text", ""),
  priority: column("vllm_priority", "count", BLANK, true),
  sessionId: column("session_id", "text", ""),
  round: column("round_index", "count", 0),
  prefixGroup: column("prefix_group", "text", ""),
  prefixTokens: column("prefix_length", "tokens", 0),
  streaming: column("streaming", "flag", 1),
  inputTokens: column("input_tokens", "tokens", 0),
  outputTokens: column("output_tokens", "tokens", 0),
  textTokens: column("text_tokens", "tokens", 0),
  imageTokens: column("image_tokens", "tokens", 0),
  audioTokens: column("audio_tokens", "tokens", 0),
  videoTokens: column("video_tokens", "tokens", 0),
  reasonRatio: column("reason_ratio", "ratio", 0),
  model: column("model", "text", ""),
  deadlineUs: column("deadline_us", "time", 0),
  sloTargetUs: column("slo_target_us", "time", 0, true),
  serverInputTokens: column("server_input_tokens", "tokens", 0),
  arrivalUs: column("arrival_time_us", "time", 0),
  sendUs: column("send_time_us", "time", 0),
  firstChunkUs: column("first_chunk_time_us", "time", 0),
  lastChunkUs: column("last_chunk_time_us", "time", 0),
  chunks: column("num_chunks", "count", 0),
  status: column("status", "text", "ok"),
  errorMessage: column("error_message", "text", ""),
  finishReason: column("finish_reason", "text", ""),
  xRequestId: column("x_request_id", "text", "", true),
  adapter: column("adapter", "text", "", true),
  thinkTimeUs: column("think_time_us", "time", BLANK, true),
  /** Rounds to wait for, space-separated. Empty means the previous round. */
  parents: column("parents", "text", "", true),
  /** The round whose prompt and reply begin this prompt. */
  historyParent: column("history_parent", "count", BLANK, true),
  /** How many tokens of that history are kept. Blank means all. */
  historyTokens: column("history_tokens", "tokens", BLANK, true),
  /** Space-separated names of the prompt's blocks. Equal leading names mean an equal prefix. */
  hashIds: column("hash_ids", "text", "", true),
  hashBlockTokens: column("hash_block_size", "tokens", BLANK, true),
  cachedTokens: column("cached_tokens", "tokens", BLANK, true),
  instance: column("instance", "count", BLANK, true),
  pausedUs: column("paused_us", "time", BLANK, true),
  /** One of {@link FATES}: finer than `status`. */
  fate: column("outcome", "text", "", true),
  /** Where a live request's token counts came from: `usage`, or our `estimate`. */
  tokenSource: column("token_source", "text", "", true),
  /** The tokens made for a request that did not complete. */
  generatedTokens: column("generated_tokens", "tokens", BLANK, true),
  /** The tokens made by the time of the first chunk. Blank means 1. */
  firstChunkTokens: column("first_chunk_tokens", "tokens", BLANK, true),
  /** On the clock of the chunks, where the last token came before the request's end. */
  lastTokenUs: column("last_token_time_us", "time", 0, true),
};

export type Field = keyof typeof COLUMNS;

export const FIELDS = Object.keys(COLUMNS) as Field[];

/** The times that a run measured. They share a clock, which may not be that of the arrivals. */
export const MEASURED_TIMES = ["sendUs", "firstChunkUs", "lastChunkUs", "lastTokenUs"] as const;

/** A whole row. `streaming` is 0 or 1. */
export type TraceRecord = { [F in Field]: (typeof COLUMNS)[F]["fallback"] };

const CLASS_PRIORITIES = new Map([
  ["critical", 0],
  ["standard", 1],
  ["batch", 5],
  ["sheddable", 6],
  ["background", 7],
]);

/** vLLM's priority, lower first: the row's own, else its class's, else that of `standard`. */
export function priorityOf(priority: number, sloClass: string): number {
  if (priority !== BLANK) return priority;
  return sloClass === "" ? 1 : CLASS_PRIORITIES.get(sloClass.toLowerCase()) ?? 1;
}
