// LLMServingSim's workloads with chains: a line is a request, or a session of `sub_requests`.
import { Calls } from "./calls/calls.ts";
import type { JsonFormat, JsonImporter } from "./reading.ts";

export const SERVING_SIM: JsonFormat = {
  name: "llmservingsim",
  matches: (entry) => entry.has("sub_requests") && entry.has("arrival_time_ns"),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    return {
      add(entry): void {
        const isChain = entry.has("sub_requests");
        const thread = isChain ? entry.someId("session_id") || `chain-${reading.table.length}` : "";
        const startUs = entry.timeUs("arrival_time_ns", 1e-3);
        let thinkTimeUs: number | undefined;
        for (const call of isChain ? entry.children("sub_requests") : [entry]) {
          const [inputTokens, outputTokens] = [
            call.tokens("input_toks"),
            call.tokens("output_toks"),
          ];
          calls.add({ inputTokens, outputTokens, thinkTimeUs }, { thread, startUs }, entry.line);
          // The tool runs after its call, so the next call waits for it.
          thinkTimeUs = call.waitUs("tool_duration_ns", 1e-3) ?? 0;
        }
      },
      finish: () => calls.finish({ continuity: "likely", isMeasured: false }),
    };
  },
};
