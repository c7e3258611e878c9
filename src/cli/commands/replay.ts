import type { Command } from "commander";
import { defineCommand } from "../command.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { type ScenarioFlags, scenarioFlags, scenarioOf } from "../flags/scenario.ts";
import {
  type SessionFlags,
  sessionFlags,
  sessionOptionsOf,
  THINK_TIME_NOTES,
} from "../flags/sessions.ts";
import { simulatorConfigOf, type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import {
  openTrace,
  TRACE_ARGUMENT,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { planRun } from "../run_plan.ts";
import { simulate } from "../simulate.ts";

type Flags = TraceFlags & SessionFlags & ScenarioFlags & SimulatorFlags & OutputFlags;

export function command(): Command {
  return defineCommand<Flags>({
    name: "",
    description: "Replay a trace of LLM requests in the simulator.",
    argument: TRACE_ARGUMENT,
    flags: [
      ...traceFlags(),
      ...sessionFlags(),
      ...scenarioFlags(),
      ...simulatorFlags(),
      ...outputFlags(),
    ],
    notes: THINK_TIME_NOTES,
    examples: [
      "replay traces/chat.csv --session-mode closed-loop",
      "replay traces/chat.csv --speed 4 --num-instances 2 --slo-ttft 200ms",
      "replay generate --rounds 5 | replay - --session-mode closed-loop --think-time-ms 500",
    ],
    async run([path], flags): Promise<void> {
      const sessions = sessionOptionsOf(flags);
      const scenario = scenarioOf(flags);
      const origin = traceOriginOf(path, flags);
      const trace = await openTrace(origin);
      const plan = planRun(trace, origin, sessions, scenario, flags);
      await simulate(plan, await simulatorConfigOf(flags, trace.header), flags);
    },
  });
}
