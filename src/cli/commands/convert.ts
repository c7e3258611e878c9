import type { Command } from "commander";
import { joinTraces } from "../../trace/join.ts";
import type { Trace } from "../../trace/trace.ts";
import { defineCommand } from "../command.ts";
import { flag, group } from "../flag.ts";
import { traceOutputFlag } from "../flags/output.ts";
import { openTrace, type TraceFlags, traceFlags, traceOriginOf } from "../flags/trace.ts";
import { writeTrace } from "../trace_output.ts";
import { durationUs } from "../values.ts";

interface Flags extends TraceFlags {
  readonly maxThinkTime?: number;
  readonly traceOutput?: string;
}

export function command(): Command {
  return defineCommand<Flags>({
    name: "convert",
    description: "Write any trace that we read as v2. Several are laid over each other.",
    argument: ["[FILE...]", "files or folders, or - for stdin"],
    flags: [
      ...traceFlags(),
      ...group("Output", [
        flag(
          "--max-think-time <time>",
          "cap the recorded think times, such as 60s",
          durationUs("s"),
        ),
        traceOutputFlag(),
      ]),
    ],
    notes: `Formats, told from the content, gzip too:
  v2        CSV with arrival_time_us, input_tokens, output_tokens
  Azure     CSV with TIMESTAMP, ContextTokens, GeneratedTokens
  BurstGPT  CSV with Timestamp, Request tokens, Response tokens
  Mooncake  JSONL with timestamp, input_length, output_length, hash_ids
  AIPerf    Mooncake's, with session_id and delay
  Veeksha   JSONL with session_id, input_length, new_input_length, output_length
  Bailian   JSONL with chat_id, parent_chat_id, timestamp, input_length, output_length
  Weka      a JSON file a session, with block_size and requests`,
    examples: [
      "replay convert conversation_trace.jsonl --trace-output mooncake",
      "replay convert weka/ --max-think-time 60s | gzip > agents.csv.gz",
    ],
    async run(paths, flags): Promise<void> {
      const traces: Trace[] = [];
      for (const path of paths.length > 0 ? paths : [undefined]) {
        traces.push(await openTrace(traceOriginOf(path, flags)));
      }
      const trace = joinTraces(traces, "the joined traces");
      const { thinkTimeUs } = trace.table.columns;
      for (let row = 0; flags.maxThinkTime !== undefined && row < trace.table.length; row++) {
        thinkTimeUs.set(row, Math.min(thinkTimeUs.get(row), flags.maxThinkTime));
      }
      writeTrace(flags.traceOutput ?? "-", trace);
    },
  });
}
