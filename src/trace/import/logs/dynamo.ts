// Dynamo's request traces: an event for each request's end, with its block hashes and its agent.
import { counted } from "../../spelling.ts";
import { Calls } from "../calls/calls.ts";
import { hashFields, settleHashBlocks } from "../hash_blocks.ts";
import type { JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter } from "../reading.ts";

/** A file's sink wraps each event. */
const eventOf = (entry: JsonEntry): JsonEntry =>
  entry.has("event.event_type") ? entry.child("event") : entry;

export const DYNAMO: JsonFormat = {
  name: "dynamo",
  folder: "flat",
  matches: (entry) =>
    /^dynamo\.\w+\.trace\./.test(String(eventOf(entry).get("schema"))) ||
    eventOf(entry).has("request.request_received_ms"),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    return {
      add(entry): void {
        const event = eventOf(entry);
        if (event.get("event_type") !== "request_end") return;
        const request = event.child("request");
        const inputTokens = request.someTokens("replay.input_length", "input_tokens");
        const outputTokens = request.someTokens("output_tokens");
        if (inputTokens === undefined || outputTokens === undefined) {
          return reading.leaveOut("without_counts");
        }
        const hashes = "replay.input_sequence_hashes";
        const blockTokens = request.has(hashes) ? request.tokens("replay.trace_block_size") : 1;
        if (blockTokens === 0) {
          throw request.error("replay.trace_block_size", "it is 0; use 1 or more");
        }
        const thread = event.someId("agent_context.session_id");
        calls.spawn(thread, thread && event.someId("agent_context.parent_session_id"));
        const startUs = request.timeUs("request_received_ms", 1000);
        const after = (key: string): number | undefined =>
          request.has(key) ? startUs + request.timeUs(key, 1000) : undefined;
        calls.add({
          inputTokens,
          outputTokens,
          cachedTokens: request.someTokens("cached_tokens"),
          model: request.someId("model"),
          ...hashFields(request, blockTokens, hashes),
        }, {
          thread,
          startUs,
          firstTokenUs: after("ttft_ms"),
          endUs: after("total_time_ms") ?? event.waitUs("event_time_unix_ms", 1000),
        }, entry.line);
      },
      finish(): Imported {
        const uncounted = reading.leftOut("without_counts");
        if (reading.table.length === 0) {
          throw reading.error("this Dynamo trace has no request_end event with token counts");
        }
        if (uncounted > 0) {
          reading.caveats.add(
            `${counted(uncounted, "request")} had no token counts, and went unread`,
          );
        }
        settleHashBlocks(reading, true);
        return calls.finish({ continuity: "likely", isMeasured: true });
      },
    };
  },
};
