// The program scheduler, in the simulator and in the proxy.
import type { Option } from "commander";
import { PROGRAM_DEFAULTS, type ProgramOptions, ROUTERS } from "../../routing/program_scheduler.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, refuseWithout } from "../flag.ts";
import { durationUs, numberIn, oneOf } from "../values.ts";

/** Times are in microseconds. */
export interface ProgramFlags {
  readonly router?: ProgramOptions["router"];
  readonly schedulerInterval?: number;
  readonly actingTokenWeight?: number;
  readonly useActingTokenDecay?: boolean;
  readonly maxPause?: number;
  readonly programTimeout?: number;
}

/** A time that a timer can keep; a bare number is seconds. */
export function periodUs(text: string): number {
  const us = durationUs("s")(text);
  if (us >= 1000 && us <= 20 * 86400e6) return us;
  throw new BadValue("expected a time from 1ms to 20d");
}

export function programFlags(): Option[] {
  return [
    flag(
      "--router <name>",
      "default: keep each program (session) on the backend that had the fewest; " +
        "tr: also pause programs while their contexts outgrow the KV cache",
      oneOf(ROUTERS),
    ),
    flag("--scheduler-interval <time>", "how often tr resumes and pauses (default 5s)", periodUs),
    flag(
      "--acting-token-weight <w>",
      "what tr counts a token for between requests (default 1)",
      numberIn(0, 100),
    ),
    flag("--use-acting-token-decay", "when resuming, halve those tokens for each second between"),
    flag(
      "--max-pause <time>",
      "tr sends a request that has waited so long (default 30m)",
      periodUs,
    ),
    flag("--program-timeout <time>", "release a program idle for so long (default 10m)", periodUs),
  ];
}

export function programOptionsOf(flags: ProgramFlags): ProgramOptions {
  if (flags.router !== "tr") {
    const tuning = ["actingTokenWeight", "useActingTokenDecay", "maxPause"] as const;
    refuseWithout(flags, [...tuning], "--router tr");
  }
  return {
    ...PROGRAM_DEFAULTS,
    router: flags.router ?? PROGRAM_DEFAULTS.router,
    intervalUs: flags.schedulerInterval ?? PROGRAM_DEFAULTS.intervalUs,
    actingTokenWeight: flags.actingTokenWeight ?? PROGRAM_DEFAULTS.actingTokenWeight,
    useActingTokenDecay: flags.useActingTokenDecay ?? PROGRAM_DEFAULTS.useActingTokenDecay,
    maxWaitUs: flags.maxPause ?? PROGRAM_DEFAULTS.maxWaitUs,
    idleTimeoutUs: flags.programTimeout ?? PROGRAM_DEFAULTS.idleTimeoutUs,
  };
}
