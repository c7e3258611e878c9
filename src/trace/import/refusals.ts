// Files that people try and that hold no trace, each named with what to do.
import type { JsonEntry } from "./json_entry.ts";
import type { Reading } from "./reading.ts";

const RECORD = "record real traffic with `replay proxy`, or give its lengths to `replay generate`";

const REFUSALS: readonly [matches: (entry: JsonEntry) => boolean, message: string][] = [
  [
    (entry) => entry.has("custom_id") && (entry.has("response") || entry.has("error")),
    "OpenAI batch output, which has no arrival times; to replay its lengths, add --columns " +
    "'time=none,input=response.body.usage.prompt_tokens,output=response.body.usage.completion_tokens' " +
    "and --session-rate or --concurrent-sessions",
  ],
  [
    (entry) => entry.has("custom_id") && entry.has("body"),
    `OpenAI batch input, which holds text and no token counts; ${RECORD}`,
  ],
  [
    (entry) => Array.isArray(entry.get("conversations")),
    "a ShareGPT data set, which holds text and needs a tokenizer; count its tokens into a table " +
    `with prompt_tokens and completion_tokens, ${RECORD}`,
  ],
  [
    (entry) =>
      Array.isArray(entry.get("conversation") ?? entry.get("messages")) &&
      !Object.keys(entry.fields).some((key) => /tok|usage|length|response/i.test(key)),
    "a data set of chats such as WildChat, which holds text and needs a tokenizer; count its " +
    `tokens into a table with prompt_tokens and completion_tokens, ${RECORD}`,
  ],
  [
    (entry) => entry.has("run_type") && entry.firstOf("dotted_order", "trace_id") !== undefined,
    "a LangSmith export, whose chains repeat their calls' tokens and whose session_id is the " +
    "project; keep the rows of run_type llm, and add --columns 'time=start_time,session=trace_id'",
  ],
  [
    (entry) => entry.has("request_throughput.unit") || entry.has("records.request_throughput"),
    "AIPerf's summary, which has no row for each request; give profile_export.jsonl, which " +
    "`aiperf profile --export-level records` writes",
  ],
  [
    (entry) => entry.has("load_summary") && entry.has("successes"),
    "a summary by inference-perf, which has no row for each request; set " +
    "report.request_lifecycle.per_request: true, and give per_request_lifecycle_metrics.json",
  ],
  [
    (entry) => entry.has("total_requests") && entry.has("completed_requests"),
    "the summary of a run, which has no row for each request; write its trace with --trace-output",
  ],
  [
    (entry) => entry.get("format") === "replay-event-log",
    "an event log; look into it with `replay inspect`, or run it again with `replay verify`",
  ],
];

/** Refuses a file whose first object shows it to be one of these. */
export function refuseByName(reading: Reading, entry: JsonEntry): void {
  const refusal = REFUSALS.find(([matches]) => matches(entry));
  if (refusal) throw reading.error(`this is ${refusal[1]}`);
}

/** Refuses a CSV without names whose first line shows what it is. */
export function refuseByFirstLine(reading: Reading, head: string): void {
  if (!/^[\d.]+,[\d.e-]+,[\d.e-]+,(gamma|weibull|),/i.test(head.slice(0, 200))) return;
  throw reading.error(
    "this looks like ServeGen's rates, a specification and not a trace; generate requests with " +
      "ServeGen and give their table, or describe the load with --workload-spec",
  );
}
