// How the rounds of a session follow each other.
import type { Option } from "commander";
import { CONTEXT_GROWTHS, type ContextGrowth } from "../../workload/prompts.ts";
import { THINK_TIME_SOURCES, type ThinkTimeSource } from "../../workload/think_time.ts";
import { SESSION_MODES, type SessionOptions } from "../../workload/workload.ts";
import { flag, group, refuseTogether, refuseWithout } from "../flag.ts";
import { durationUs, oneOf } from "../values.ts";
import { givenThinkTime, type ThinkTimeFlags, thinkTimeFlags } from "./think_time.ts";

export interface SessionFlags extends ThinkTimeFlags {
  readonly sessionMode?: SessionOptions["mode"];
  readonly thinkTimeSource?: ThinkTimeSource;
  readonly maxThinkTime?: number;
  readonly sessionContextGrowth?: ContextGrowth;
  readonly cancelSessionOnFailure: boolean;
}

export const THINK_TIME_NOTES =
  `Think time before a closed-loop round is the first of these that exists:
  1. --think-time-ms above 0, or --think-time-dist
  2. the row's think_time_us (an empty cell is unrecorded; 0 is a real zero)
  3. the round's recorded start minus the previous round's last chunk
  4. the gap between their arrivals, with a warning: it includes the old service time
Negative values become 0. --think-time-source arrival-gap goes straight to 4.`;

export function contextGrowthFlag(): Option {
  return flag(
    "--session-context-growth <kind>",
    "none; accumulate: a later row holds only its new tokens; or infer: rows hold whole prompts " +
      "that extend the previous round (default: the trace header's)",
    oneOf(CONTEXT_GROWTHS),
  );
}

export function sessionFlags(): Option[] {
  return group("Sessions", [
    flag(
      "--session-mode <mode>",
      "fixed (default): every request at its recorded time; closed-loop: each later round at " +
        "the previous one's end plus think time",
      oneOf(SESSION_MODES),
    ),
    ...thinkTimeFlags("from the trace"),
    flag(
      "--think-time-source <source>",
      "auto (default) or arrival-gap",
      oneOf(THINK_TIME_SOURCES),
    ),
    flag("--max-think-time <time>", "cap every think time, such as 60s", durationUs("s")),
    contextGrowthFlag(),
    flag("--no-cancel-session-on-failure", "go on with a closed-loop session after a round fails"),
  ]);
}

export function sessionOptionsOf(flags: SessionFlags): SessionOptions {
  const given = {
    ...givenThinkTime(flags),
    thinkTimeSource: flags.thinkTimeSource === "auto" ? undefined : flags.thinkTimeSource,
    maxThinkTime: flags.maxThinkTime,
  };
  refuseTogether(given, ["thinkTimeMs", "thinkTimeDist", "thinkTimeSource"]);
  if (flags.sessionMode !== "closed-loop") {
    refuseWithout(
      given,
      Object.keys(given) as (keyof typeof given)[],
      "--session-mode closed-loop",
    );
  }
  return {
    mode: flags.sessionMode,
    thinkTimeUs: given.thinkTimeMs,
    thinkTimeDist: given.thinkTimeDist,
    thinkTimeSource: flags.thinkTimeSource ?? "auto",
    maxThinkTimeUs: flags.maxThinkTime,
    contextGrowth: flags.sessionContextGrowth,
    cancelOnFailure: flags.cancelSessionOnFailure,
  };
}
