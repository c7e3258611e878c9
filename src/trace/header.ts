// The header of a v2 trace. Its keys are BLIS's, which refuses any other, so ours ride in a comment.
import * as v from "valibot";
import { InputError, type Warn } from "../errors.ts";
import {
  toYaml,
  yamlAmount,
  yamlBoolean,
  yamlChoice,
  yamlCount,
  type YamlFile,
  yamlNumber,
  yamlText,
} from "./yaml_file.ts";

/** The version of our additions to v2: the trailing columns and the comment. */
const TRACE_FORMAT = 1;

const amount = v.optional(yamlAmount);
const count = v.optional(yamlCount);
const text = v.optional(yamlText);

const SCHEMA = v.object({
  trace_version: v.optional(v.pipe(yamlCount, v.values([2, 3], "we read versions 2 and 3")), 2),
  time_unit: v.optional(yamlChoice(["microseconds", "us"]), "microseconds"),
  created_at: text,
  mode: v.optional(yamlChoice(["real", "generated", "replayed"]), "generated"),
  warm_up_requests: v.optional(yamlCount, 0),
  workload_seed: v.optional(v.union([v.number(), yamlNumber])),
  workload_spec: text,
  session_context_growth: v.optional(yamlChoice(["accumulate", "none", "infer", ""])),
  server: v.optional(v.object({
    type: text,
    model: text,
    tensor_parallel: count,
    max_num_seqs: count,
    block_size: count,
    gpu_memory_utilization: amount,
    max_model_len: count,
  })),
  network: v.optional(v.object({ measured_rtt_ms: amount })),
  goodput_slo_targets: v.optional(
    v.record(v.string(), v.object({ ttft_ms: amount, itl_ms: amount, e2e_ms: amount })),
  ),
  observed_kv_metrics: v.optional(v.record(v.string(), v.unknown())),
  // Behind a pipe its other keys are kept without a warning, for whoever simulates it to judge.
  kv_offload: v.optional(v.pipe(
    v.unknown(),
    v.looseObject({
      cpu_bytes_to_use: amount,
      eviction_policy: text,
      offload_prompt_only: v.optional(yamlBoolean),
      secondary_tiers: v.optional(v.array(v.unknown())),
    }),
  )),
});

/** What we note about a trace beyond BLIS's keys. */
export interface TraceNotes {
  /** The file is still being appended to, or its writer died. */
  readonly unfinished?: boolean;
  /** What its numbers rest on, as sentences. Whoever loads the trace repeats them as warnings. */
  readonly caveats?: readonly string[];
  /** Its source had no start times, so it needs a traffic flag. */
  readonly untimed?: boolean;
  /**
   * Its source did not say what rounds share. The history columns are `inferred` from whole prompts,
   * or it is `unclear` whether prompts are whole. `--session-context-growth` overrules either.
   */
  readonly history?: "inferred" | "unclear";
  /** It is several traces laid over each other, so no server met its load with its latencies. */
  readonly overlaid?: boolean;
  readonly [key: string]: unknown;
}

export type TraceHeader = v.InferOutput<typeof SCHEMA> & { readonly notes?: TraceNotes };

export const HEADER_KEYS = Object.keys(SCHEMA.entries);

/** A header with the defaults, and any keys given. */
export function makeHeader(keys: Partial<TraceHeader> = {}): TraceHeader {
  const { notes, ...rest } = keys;
  return {
    trace_version: 2,
    time_unit: "microseconds",
    mode: "generated",
    warm_up_requests: 0,
    ...rest,
    ...(notes && Object.keys(notes).length > 0 && { notes }),
  };
}

export function caveatsOf(header: TraceHeader): readonly string[] {
  return header.notes?.caveats ?? [];
}

/** The header with further caveats, each once. */
export function withCaveats(header: TraceHeader, more: Iterable<string>): TraceHeader {
  const caveats = [...new Set([...caveatsOf(header), ...more])];
  return caveats.length === 0 ? header : { ...header, notes: { ...header.notes, caveats } };
}

export function parseHeader(file: YamlFile, warn: Warn): TraceHeader {
  const { name } = file;
  const notes = parseNotes(file.text, name);
  const header = file.check(SCHEMA, { onUnknownKey: warn });
  return notes ? { ...header, notes } : header;
}

export function formatHeader({ notes, ...keys }: TraceHeader): string {
  // BLIS knows no other growth. Rows that need one name their history themselves.
  if (keys.session_context_growth !== "accumulate") delete keys.session_context_growth;
  return toYaml(keys) + notesLine(notes);
}

/** The comment that holds our notes. */
export function notesLine(notes: TraceNotes | undefined): string {
  // YAML ends a comment at more characters than JSON escapes.
  const json = JSON.stringify({ format: TRACE_FORMAT, ...notes }).replace(
    /[\x7f-\x9f\u2028\u2029]/g,
    (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return `# replay: ${json}\n`;
}

export function parseNotes(yaml: string, name: string): TraceNotes | undefined {
  const json = /^ *# replay: (\{.*)/m.exec(yaml)?.[1];
  if (json === undefined) return undefined;
  let parsed;
  try {
    parsed = JSON.parse(json);
  } catch {
    throw new InputError(`${name}: the comment "# replay:" is damaged; restore or remove it`);
  }
  const { format, ...notes } = parsed;
  if (format > TRACE_FORMAT) {
    throw new InputError(`${name}: written in format ${format}, by a newer replay; upgrade`);
  }
  if (!v.is(v.optional(v.array(v.string())), notes.caveats)) {
    throw new InputError(`${name}: the caveats in "# replay:" are not a list of texts; mend them`);
  }
  return Object.keys(notes).length > 0 ? notes : undefined;
}
