import type { Command } from "commander";
import { InputError } from "../../errors.ts";
import { joinTraces } from "../../trace/join.ts";
import { loadParts } from "../../trace/load.ts";
import type { Trace } from "../../trace/trace.ts";
import { capThinkTimes } from "../../workload/think_time.ts";
import { defineCommand } from "../command.ts";
import { flag, group } from "../flag.ts";
import { traceOutputFlag } from "../flags/output.ts";
import {
  loadOptionsOf,
  openTrace,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { writeTrace } from "../trace_output.ts";
import { durationUs } from "../values.ts";

interface Flags extends TraceFlags {
  readonly maxThinkTime?: number;
  readonly traceOutput?: string;
}

export function command(): Command {
  return defineCommand<Flags>({
    name: "convert",
    description:
      "Write any trace that we read as v2. Several are laid over each other, each with its own " +
      "clock and ids, unless they are --parts.",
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
  Traces     v2, Azure, BurstGPT, Mooncake (also AIPerf's and Dynamo's), Veeksha, Bailian, Weka,
             LLMServingSim
  Tables     CSV, JSON Lines, a JSON array or Parquet, with common names or --columns
  Results    vllm bench serve --save-detailed, SGLang's bench_serving --output-details,
             AIPerf's profile_export.jsonl, GuideLLM's benchmarks.json,
             inference-perf's per_request_lifecycle_metrics.json
  Telemetry  OpenTelemetry GenAI spans (OTLP, Tempo, Jaeger or flat), Langfuse, Dynamo's traces
  Agents     Claude Code's and Codex's logs: a file, or a folder with its subagents`,
    examples: [
      "replay convert conversation_trace.jsonl --trace-output mooncake",
      "replay convert export.csv --columns time=when,input=sent,output=got --time-unit ms",
      "replay convert monday.csv tuesday.csv --parts --trace-output week",
      "replay convert weka/ --max-think-time 60s | gzip > agents.csv.gz",
    ],
    async run(paths, flags): Promise<void> {
      const trace = await openAll(paths, flags);
      if (flags.maxThinkTime !== undefined) capThinkTimes(trace, flags.maxThinkTime);
      writeTrace(flags.traceOutput ?? "-", trace);
    },
  });
}

async function openAll(paths: string[], flags: Flags): Promise<Trace> {
  if (paths.length > 1 && flags.traceHeader !== undefined) {
    throw new InputError("--trace-header goes with one trace; put each header beside its CSV");
  }
  if (paths.length > 1 && flags.parts) {
    if (paths.includes("-")) throw new InputError("--parts takes files, not stdin; name them");
    return await loadParts(paths, loadOptionsOf(traceOriginOf(paths[0], flags)));
  }
  const traces: Trace[] = [];
  for (const path of paths.length > 0 ? paths : [undefined]) {
    traces.push(await openTrace(traceOriginOf(path, flags)));
  }
  return joinTraces(traces, "the joined traces");
}
