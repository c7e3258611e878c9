import type { Command } from "commander";
import { synthesize } from "../../workload/synthetic.ts";
import { defineCommand } from "../command.ts";
import { refuseTogether } from "../flag.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { type ScenarioFlags, scenarioFlags, scenarioOf } from "../flags/scenario.ts";
import { type SessionFlags, sessionFlags, sessionOptionsOf } from "../flags/sessions.ts";
import { simulatorConfigOf, type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { syntheticOptionsOf, type WorkloadFlags, workloadFlags } from "../flags/workload.ts";
import { planRun } from "../run_plan.ts";
import { simulate } from "../simulate.ts";

type Flags = WorkloadFlags & SessionFlags & ScenarioFlags & SimulatorFlags & OutputFlags;

export function command(): Command {
  return defineCommand<Flags>({
    name: "run",
    description: "Generate a workload and simulate it, as `replay generate | replay -` would.",
    flags: [
      ...workloadFlags(),
      ...sessionFlags(),
      ...scenarioFlags(),
      ...simulatorFlags(),
      ...outputFlags(),
    ],
    examples: [
      "replay run --rate 20 --num-requests 2000 --model qwen3-14b",
      "replay run --rounds 5 --num-requests 1000 --session-mode closed-loop --concurrent-sessions 32",
    ],
    async run(_args, flags): Promise<void> {
      refuseTogether(flags, ["rate", "sessionRate", "concurrentSessions"]);
      const sessions = sessionOptionsOf(flags);
      // Without --session-rate, the arrival flags are the generator's alone.
      const unshaped = { ...flags, arrival: undefined, gammaShape: undefined };
      const scenario = scenarioOf(flags.sessionRate === undefined ? unshaped : flags);
      const generator = syntheticOptionsOf(flags);
      const config = await simulatorConfigOf(flags);
      const plan = planRun(synthesize(generator), { generator }, sessions, scenario, flags);
      await simulate(plan, config, flags);
    },
  });
}
