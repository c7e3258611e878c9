import type { Command } from "commander";
import { defineCommand } from "../command.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { scenarioFlags } from "../flags/scenario.ts";
import { sessionFlags } from "../flags/sessions.ts";
import { shardFlag } from "../flags/shard.ts";
import { type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { simulatorConfigOf } from "../flags/simulator_config.ts";
import { workloadFlags } from "../flags/workload.ts";
import { type GeneratedFlags, planGenerated } from "../generated_plan.ts";
import { simulate } from "../carry_out.ts";

type Flags = GeneratedFlags & SimulatorFlags & OutputFlags;

export function command(): Command {
  return defineCommand<Flags>({
    name: "run",
    description: "Generate a workload and simulate it, as `replay generate | replay -` would.",
    flags: [
      ...workloadFlags(),
      ...sessionFlags(),
      ...scenarioFlags(),
      shardFlag().helpGroup("Run:"),
      ...simulatorFlags(),
      ...outputFlags(),
    ],
    examples: [
      "replay run --rate 20 --num-requests 2000 --model qwen3-14b",
      "replay run --rounds 5 --num-requests 1000 --session-mode closed-loop --concurrent-sessions 32",
    ],
    async run(_args, flags): Promise<void> {
      await simulate(await planGenerated(flags), await simulatorConfigOf(flags), flags);
    },
  });
}
