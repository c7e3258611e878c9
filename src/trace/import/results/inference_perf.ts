// inference-perf's per_request_lifecycle_metrics.json: an array of requests, in monotonic seconds.
import { Calls } from "../calls/calls.ts";
import type { JsonFormat, JsonImporter } from "../reading.ts";

const REPLY = "info.response_metrics";

export const INFERENCE_PERF: JsonFormat = {
  name: "inference-perf",
  matches: ({ fields }) =>
    typeof fields.start_time === "number" && "end_time" in fields && "error" in fields &&
    ["info", "request", "computed_metrics"].some((key) => key in fields),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    return {
      add(entry): void {
        const isOk = !entry.has("error");
        const inputTokens = entry.someTokens(
          `${REPLY}.server_usage.prompt_tokens`,
          "info.request_metrics.text.input_tokens",
          "info.input_tokens",
          "computed_metrics.input_tokens",
        );
        const outputTokens = entry.someTokens(
          `${REPLY}.server_usage.completion_tokens`,
          `${REPLY}.output_tokens`,
          "info.output_tokens",
          "computed_metrics.output_tokens",
        );
        if (isOk && (inputTokens === undefined || outputTokens === undefined)) {
          const remedy = "set report.request_lifecycle.per_request_fields.info: true";
          throw entry.error(
            "info",
            `it has no token counts; ${remedy}, and run inference-perf again`,
          );
        }
        const first = entry.firstOf(
          `${REPLY}.chunk_times.0`,
          `${REPLY}.output_token_times.0`,
          "info.output_token_times.0",
        );
        calls.add({
          inputTokens,
          outputTokens,
          cachedTokens: entry.someTokens(
            `${REPLY}.server_usage.prompt_tokens_details.cached_tokens`,
          ),
          status: isOk
            ? "ok"
            : /timeout/i.test(entry.someId("error.error_type"))
            ? "timeout"
            : "error",
        }, {
          startUs: entry.timeUs("start_time", 1e6),
          firstTokenUs: first === undefined ? undefined : entry.timeUs(first, 1e6),
          endUs: entry.timeUs("end_time", 1e6),
        }, entry.line);
      },
      finish: () => calls.finish({ continuity: "kept", isMeasured: true }),
    };
  },
};
