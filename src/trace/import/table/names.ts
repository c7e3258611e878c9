// Which column of a table stands for what.
import { type ColumnMap, type Role, ROLES, type TimeUnit } from "../../read_options.ts";
import { bareName, isMisspelling, quote } from "../../spelling.ts";
import { TURN_NAMES } from "../rounds.ts";

const split = (names: string): string[] => names.split(/\s+/);

/** The common names for each role, the likelier first. A time's may end in its unit. */
const COMMON_NAMES: Record<Role, readonly string[]> = {
  time: split(
    `arrival_time arrived_at arrival_timestamp arrival start_time started_at start_timestamp
    request_start_time request_start request_timestamp send_time sent_at start timestamp created_at
    created_time created datetime time ts t date`,
  ),
  input: split(`prompt_tokens input_tokens input_length input_len input_toks num_prefill_tokens
    prefill_tokens prompt_size prompt_length prompt_len tokens_prompt tokens_in num_input_tokens
    num_prompt_tokens input_token_count prompt_token_count context_tokens request_tokens isl input`),
  output: split(`completion_tokens output_tokens output_length output_len output_toks
    num_decode_tokens decode_tokens token_size completion_length tokens_completion tokens_out
    num_output_tokens output_token_count generated_tokens response_tokens osl output`),
  session: split("session_id conversation_id thread_id chat_id task_id session conversation"),
  round: TURN_NAMES,
  first_token: split("completion_start_time first_token_time first_token_at first_chunk_time"),
  end: split("end_time ended_at finished_at completed_at last_chunk_time last_token_time end"),
  ttft: split("ttft time_to_first_token"),
  latency: split("e2e_latency e2e request_latency latency request_duration duration elapsed_time"),
  cached: split("cached_tokens cache_read_input_tokens tokens_cached cached_input_tokens"),
  model: split("model model_name"),
  tenant: split("tenant_id tenant team_id"),
  class: split("slo_class"),
  status: split("status status_code"),
  hashes: split("hash_ids block_hash_ids"),
  prefix_group: split("prefix_group"),
  prefix: split("prefix_length prefix_len"),
  think: split("think_time"),
  wait_after: split("tool_wait_after"),
};

/** Anthropic's `input_tokens` leaves these out. */
const CACHE_PARTS = ["cache_creation_input_tokens", "cache_read_input_tokens"];
/** Start times whose tools always write seconds. */
const IN_SECONDS = ["arrived_at"].map(bareName);

export const TIME_ROLES = [
  "time",
  "first_token",
  "end",
  "ttft",
  "latency",
  "think",
  "wait_after",
] as const;
export type TimeRole = typeof TIME_ROLES[number];
const COUNT_ROLES: readonly Role[] = ["input", "output", "cached", "prefix", "round"];

export const TABLE_NAMES = Object.values(COMMON_NAMES).flat();

const UNIT_WORDS: Record<TimeUnit, RegExp> = {
  s: /^(s|secs?|seconds?)$/,
  ms: /^(ms|msecs?|millis|milliseconds?)$/,
  us: /^([uµμ]s|usecs?|micros|microseconds?)$/,
  ns: /^(ns|nsecs?|nanos?|nanoseconds?)$/,
};
const START_WORD =
  /^(time|timestamp|ts|t|date|datetime|arriv\w*|created|start|started|sent|when|at|epoch)$/;
const DURATION_WORD = /^(ttft|latency|duration|elapsed|took|e2e|to|think|wait|delay)$/;
const LATER_WORD =
  /^(end|ended|finish\w*|complet\w*|first|last|done|updated|response|generation|total|api|scheduled)$/;
const INPUT_WORD = /^(prompts?|inputs?|in|prefill|context|ctx|isl|req|request)$/;
const OUTPUT_WORD = /^(completions?|outputs?|out|decode|generated|gen|osl|resp|response|reply)$/;
const OTHER_WORD =
  /^(cache\w*|cost|price|usd|id|max|total|bytes|chars?|words?|audio|image|reasoning)$/;

/** What a table has to choose from. */
export interface Offer {
  /** Names of columns, or dotted paths. */
  readonly names: readonly string[];
  /** Whether a column's first values could be counts. */
  holdsNumbers(column: number): boolean;
}

/** By role, the positions of its columns. A count may be a sum, and a time a date and a clock. */
export type Mapping = { [R in Role]?: number[] };

function wordsOf(name: string): string[] {
  return name.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
}

function leafOf(name: string): string {
  return name.slice(name.lastIndexOf(".") + 1) || name;
}

/** The unit that a name ends in. */
function suffixOf(name: string): TimeUnit | undefined {
  const last = wordsOf(name).at(-1) ?? "";
  return (Object.keys(UNIT_WORDS) as TimeUnit[]).find((unit) => UNIT_WORDS[unit].test(last));
}

/** The unit that a column's name tells, among the `names` of its table. */
export function unitOfName(name: string, names: readonly string[]): TimeUnit | undefined {
  const bare = bareName(name);
  const isSplitwise = bare === "arrivaltimestamp" && names.map(bareName).includes("promptsize");
  return suffixOf(name) ?? (IN_SECONDS.includes(bare) || isSplitwise ? "s" : undefined);
}

/** Whether a name could be that of a request's start time. */
export function mayBeStart(name: string): boolean {
  const words = wordsOf(leafOf(name));
  return words.some((word) => START_WORD.test(word)) &&
    !words.some((word) => DURATION_WORD.test(word) || LATER_WORD.test(word));
}

/** The one column that a role's words point to and no other's do, else nothing. */
export function hintFor(
  role: "time" | "input" | "output",
  offer: Offer,
  mapping: Mapping,
): string | undefined {
  const taken = Object.values(mapping).flat();
  const [own, other] = role === "input" ? [INPUT_WORD, OUTPUT_WORD] : [OUTPUT_WORD, INPUT_WORD];
  const hints = offer.names.filter((name, column) => {
    if (taken.includes(column)) return false;
    if (role === "time") return mayBeStart(name);
    const words = wordsOf(name);
    const against = [other, OTHER_WORD, START_WORD, DURATION_WORD];
    return offer.holdsNumbers(column) && words.some((word) => own.test(word)) &&
      suffixOf(name) === undefined && !words.some((word) => against.some((is) => is.test(word)));
  });
  return hints.length === 1 ? hints[0] : undefined;
}

/** Maps the columns that are `given`, then the rest by their common names. `faults` are the given's. */
export function mapColumns(offer: Offer, given: ColumnMap): { mapping: Mapping; faults: string[] } {
  const mapping: Mapping = {};
  const faults: string[] = [];
  const settled = new Set<Role>();
  for (const role of ROLES) {
    const spelled = given[role];
    if (spelled === undefined) continue;
    const actual = wordsOf(leafOf(spelled)).some((word) => DURATION_WORD.test(word))
      ? role === "first_token" ? "ttft" : role === "end" ? "latency" : role
      : role;
    settled.add(role).add(actual);
    const isSum = (role === "time" || COUNT_ROLES.includes(role)) &&
      columnNamed(spelled, offer.names) < 0;
    const parts = isSum ? spelled.split("+").map((part) => part.trim()) : [spelled];
    const columns = parts.map((part) => columnNamed(part, offer.names));
    if (!columns.includes(-1)) mapping[actual] = columns;
    else if (spelled !== "none") {
      const missing = parts[columns.indexOf(-1)];
      faults.push(
        `there is no column ${quote(missing)} for ${role}${spellingHint(missing, offer)}`,
      );
    }
  }
  if (settled.has("ttft") || settled.has("first_token")) settled.add("ttft").add("first_token");
  if (settled.has("latency") || settled.has("end")) settled.add("latency").add("end");
  for (const role of ROLES) {
    if (settled.has(role) || (role === "ttft" && mapping.first_token)) continue;
    // With an end and a latency, the start follows.
    if (role === "latency" && mapping.end && mapping.time) continue;
    const column = commonColumn(role, offer, Object.values(mapping).flat());
    if (column !== undefined) mapping[role] = [column];
  }
  if (given.input === undefined && mapping.input) addCacheParts(mapping.input, offer.names);
  if (given.round === undefined && !mapping.session) delete mapping.round;
  return { mapping, faults };
}

function spellingHint(name: string, { names }: Offer): string {
  const near = names.filter((other) => isMisspelling(leafOf(name), leafOf(other)));
  return near.length === 1 ? ` (did you mean ${quote(near[0])}?)` : "";
}

function columnNamed(name: string, names: readonly string[]): number {
  if (names.includes(name)) return names.indexOf(name);
  const bare = bareName(name);
  return bare === "" ? -1 : names.findIndex((other) => bareName(other) === bare);
}

function commonColumn(role: Role, offer: Offer, taken: readonly number[]): number | undefined {
  const isTime = (TIME_ROLES as readonly Role[]).includes(role);
  const wanted = COMMON_NAMES[role].map(bareName);
  let best: { column: number; rank: number } | undefined;
  offer.names.forEach((name, column) => {
    const words = wordsOf(leafOf(name));
    const bare = (isTime && suffixOf(name) ? words.slice(0, -1) : words).join("");
    const place = wanted.indexOf(bare);
    if (place < 0 || taken.includes(column)) return;
    if (COUNT_ROLES.includes(role) && !offer.holdsNumbers(column) && !/tok/.test(bare)) return;
    const rank = name.split(".").length * wanted.length + place;
    if (!best || rank < best.rank) best = { column, rank };
  });
  return best?.column;
}

function addCacheParts(input: number[], names: readonly string[]): void {
  const name = names[input[0]];
  if (bareName(leafOf(name)) !== "inputtokens") return;
  const folder = name.slice(0, -leafOf(name).length);
  input.push(
    ...CACHE_PARTS.map((part) => columnNamed(folder + part, names)).filter((at) => at >= 0),
  );
}
