import type { Command } from "commander";
import { generate } from "../../workload/generator.ts";
import { NOMINAL_TOKEN_US } from "../../workload/synthetic.ts";
import { defineCommand } from "../command.ts";
import { group, refuseWithout } from "../flag.ts";
import { traceOutputFlag } from "../flags/output.ts";
import { type ArrivalFlags, arrivalFlags, seedFlag } from "../flags/scenario.ts";
import {
  givenThinkTime,
  type ThinkTimeFlags,
  thinkTimeFlags,
  thinkTimeOf,
} from "../flags/think_time.ts";
import { generatorOf, type WorkloadFlags, workloadFlags } from "../flags/workload.ts";
import { writeTrace } from "../trace_output.ts";

type Flags = WorkloadFlags & ArrivalFlags & ThinkTimeFlags & { readonly traceOutput?: string };

export function command(): Command {
  return defineCommand<Flags>({
    name: "generate",
    description: "Make up a trace. Lengths are normally distributed, and clamped to their bounds.",
    flags: [
      ...workloadFlags(),
      ...group("Workload", [
        ...arrivalFlags(),
        ...thinkTimeFlags("exponential with mean 2s between rounds, none with --concurrency"),
        seedFlag(),
      ]),
      ...group("Output", [traceOutputFlag()]),
    ],
    notes: "A later round records its think time. For fixed mode it also has an arrival time,\n" +
      `as if replies streamed at ${NOMINAL_TOKEN_US / 1000} ms a token.`,
    examples: [
      "replay generate --rate 10 --num-requests 1000 --trace-output load",
      "replay generate --rounds 5 --prefix-tokens 512 | replay - --session-mode closed-loop",
    ],
    async run(_args, flags): Promise<void> {
      if ((flags.rounds ?? 1) === 1 && flags.concurrency === undefined) {
        const needed = "--rounds above 1 or --concurrency";
        refuseWithout(givenThinkTime(flags), ["thinkTimeMs", "thinkTimeDist"], needed);
      }
      writeTrace(flags.traceOutput ?? "-", generate(await generatorOf(flags, thinkTimeOf(flags))));
    },
  });
}
