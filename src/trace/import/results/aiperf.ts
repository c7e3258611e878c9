// AIPerf's profile_export.jsonl: a line a request, with metrics that name their units.
import { TIME_UNITS_US } from "../../read_options.ts";
import { counted, quote } from "../../spelling.ts";
import { Calls } from "../calls/calls.ts";
import type { JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter } from "../reading.ts";

const UNITS_US = new Map([...Object.entries(TIME_UNITS_US), ["sec", 1e6]]);

export const AIPERF_RESULTS: JsonFormat = {
  name: "aiperf-results",
  matches: (entry) => entry.has("metadata.request_start_ns"),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    let unmeasured = 0;
    return {
      add(entry): void {
        const about = entry.child("metadata");
        if (about.get("benchmark_phase") === "warmup") return reading.leaveOut("warm_up");
        if (about.get("context_overflow_skip") === true) return reading.leaveOut("never_sent");
        const metrics = entry.has("metrics")
          ? entry.child("metrics")
          : entry.derived("metrics", {});
        const count = (...keys: string[]): number | undefined =>
          metrics.someTokens(...keys.map((key) => `${key}.value`));
        const status = about.get("was_cancelled")
          ? "incomplete"
          : entry.has("error")
          ? "error"
          : "ok";
        const inputTokens = count("usage_prompt_tokens", "input_sequence_length", "error_isl");
        const outputTokens = count("usage_completion_tokens", "output_sequence_length");
        if (status === "ok" && (inputTokens === undefined || outputTokens === undefined)) {
          throw metrics.error(
            "",
            "it has no token counts; run AIPerf with --use-server-token-count",
          );
        }
        if (inputTokens === undefined) unmeasured++;
        const thread = about.someId("x_correlation_id");
        calls.spawn(thread, about.someId("parent_correlation_id"));
        const startUs = about.timeUs("request_start_ns", 1e-3);
        const after = (key: string): number | undefined =>
          metrics.has(key) ? startUs + lengthUs(metrics.child(key)) : undefined;
        calls.add({
          inputTokens,
          outputTokens,
          cachedTokens: count("usage_prompt_cache_read_tokens"),
          status,
          errorMessage: typeof entry.get("error.code") === "number"
            ? `HTTP ${entry.id("error.code")}`
            : "",
        }, {
          thread,
          turn: about.someTokens("turn_index"),
          startUs,
          firstTokenUs: after("time_to_first_token"),
          endUs: after("request_latency") ?? about.waitUs("request_end_ns", 1e-3),
        }, entry.line);
      },
      finish(): Imported {
        if (unmeasured > 0) {
          reading.caveats.add(
            `${counted(unmeasured, "failed request")} had no prompt length, so each has 1 token`,
          );
        }
        return calls.finish({ continuity: "kept", isMeasured: true });
      },
    };
  },
};

function lengthUs(metric: JsonEntry): number {
  const unitUs = UNITS_US.get(metric.id("unit"));
  if (unitUs !== undefined) return metric.timeUs("value", unitUs);
  throw metric.error("unit", `${quote(metric.id("unit"))} is not known; use s, ms, us or ns`);
}
