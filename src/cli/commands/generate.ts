import type { Command } from "commander";
import { NOMINAL_TOKEN_US, synthesize } from "../../workload/synthetic.ts";
import { defineCommand } from "../command.ts";
import { group, refuseWithout } from "../flag.ts";
import { traceOutputFlag } from "../flags/output.ts";
import { type ArrivalFlags, arrivalFlags, seedFlag } from "../flags/scenario.ts";
import { givenThinkTime, type ThinkTimeFlags, thinkTimeFlags } from "../flags/think_time.ts";
import { syntheticOptionsOf, type WorkloadFlags, workloadFlags } from "../flags/workload.ts";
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
        ...thinkTimeFlags("exponential, mean 2s"),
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
    run(_args, flags): void {
      const given = givenThinkTime(flags);
      if ((flags.rounds ?? 1) === 1) {
        refuseWithout(given, ["thinkTimeMs", "thinkTimeDist"], "--rounds above 1");
      }
      const { thinkTimeMs: value, thinkTimeDist } = given;
      const thinkTimeUs = value === undefined
        ? thinkTimeDist
        : { kind: "constant" as const, value };
      writeTrace(flags.traceOutput ?? "-", synthesize(syntheticOptionsOf(flags, thinkTimeUs)));
    },
  });
}
