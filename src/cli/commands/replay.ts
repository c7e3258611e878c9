import type { Command } from "commander";
import { defineCommand } from "../command.ts";
import { type LiveFlags, liveFlags } from "../flags/live.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { type ScenarioFlags, scenarioFlags, scenarioOf } from "../flags/scenario.ts";
import {
  type SessionFlags,
  sessionFlags,
  sessionOptionsOf,
  THINK_TIME_NOTES,
} from "../flags/sessions.ts";
import { shardFlag } from "../flags/shard.ts";
import { type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { simulatorConfigOf } from "../flags/simulator_config.ts";
import { refuseOtherTarget } from "../flags/target.ts";
import {
  openTrace,
  TRACE_ARGUMENT,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { planRun } from "../run_plan.ts";
import { simulate } from "../carry_out.ts";

type Flags = TraceFlags & SessionFlags & ScenarioFlags & SimulatorFlags & LiveFlags & OutputFlags;

export function command(): Command {
  return defineCommand<Flags>({
    name: "",
    description: "Replay a trace of LLM requests in the simulator, or live with --server-url.",
    argument: TRACE_ARGUMENT,
    flags: [
      ...traceFlags(),
      ...sessionFlags(),
      ...scenarioFlags(),
      shardFlag().helpGroup("Run:"),
      ...simulatorFlags(),
      ...liveFlags(),
      ...outputFlags(),
    ],
    notes: THINK_TIME_NOTES,
    examples: [
      "replay traces/chat.csv --session-mode closed-loop",
      "replay traces/chat.csv --speed 4 --num-instances 2 --slo-ttft 200ms",
      "replay generate --rounds 5 | replay - --session-mode closed-loop --think-time-ms 500",
      "replay traces/chat.csv --session-mode closed-loop --server-url http://127.0.0.1:8000",
    ],
    async run([path], flags): Promise<void> {
      refuseOtherTarget(flags);
      const sessions = sessionOptionsOf(flags);
      const scenario = scenarioOf(flags);
      const origin = traceOriginOf(path, flags);
      const trace = await openTrace(origin);
      const plan = planRun(trace, origin, sessions, scenario, flags);
      if (flags.serverUrl) return (await import("../run_live.ts")).runLive(plan, flags);
      await simulate(plan, await simulatorConfigOf(flags, trace.header), flags);
    },
  });
}
