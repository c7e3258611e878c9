// A run against real servers, as the flags describe it.
import { InputError } from "../errors.ts";
import type { TracePaths } from "../run/files.ts";
import type { ServerOptions } from "../live/connect.ts";
import { type LiveSettings, liveTarget } from "../run/live.ts";
import type { RunPlan } from "../run/plan.ts";
import { sharedSalt } from "../run/shards/agreement.ts";
import { carryOut } from "./carry_out.ts";
import { type LiveFlags, serverOptionsOf } from "./flags/live.ts";
import type { OutputFlags } from "./flags/output.ts";
import { routingOf } from "./flags/routing.ts";
import { statusAddressOf } from "./flags/status.ts";
import { note, warn } from "./stdio.ts";
import { TERMINAL } from "./terminal.ts";
import { tracePaths } from "./trace_output.ts";

/** What `observe` adds to a live replay. */
export interface Observation extends Pick<LiveSettings, "stopAtUs"> {
  /** In place of `--trace-output`. */
  readonly trace?: TracePaths;
}

export async function runLive(
  plan: RunPlan,
  flags: LiveFlags & OutputFlags,
  { trace, ...observation }: Observation = {},
): Promise<void> {
  if (flags.traceOutput !== undefined) trace ??= tracePaths(flags.traceOutput);
  const itlOutput = itlPathOf(flags, trace);
  // Bad flags are named before the server is asked anything.
  statusAddressOf(flags);
  const target = await liveTarget(
    plan,
    { ...liveSettingsOf(flags, plan), ...observation },
    TERMINAL,
  );
  await carryOut(plan, target, flags, { trace, itlOutput });
  for (const [cause, detail] of target.live.tally.examples) note(`the first "${cause}": ${detail}`);
}

export function liveSettingsOf(
  flags: LiveFlags,
  plan?: RunPlan,
): LiveSettings & { server: ServerOptions } {
  const occasion = flags.startAt ?? flags.shard?.job;
  const salt = flags.salt ?? (plan && sharedSalt(plan.scenario, occasion, warn));
  return {
    routing: routingOf(flags),
    server: serverOptionsOf({ ...flags, salt }),
    maxConcurrency: flags.maxConcurrency,
    prewarmUs: flags.prewarmDuration,
    startAtMs: flags.startAt,
    rttMs: flags.rttMs,
  };
}

/** Where chunk times go, if they are wanted. */
function itlPathOf(
  { recordItl, itlOutput }: LiveFlags,
  trace?: TracePaths,
): string | undefined {
  if (itlOutput === "-") throw new InputError("--itl-output cannot be stdout; name a file");
  if (itlOutput !== undefined || !recordItl) return itlOutput;
  if (trace && trace.data !== "-") return `${trace.data.replace(/\.csv$/i, "")}.itl.csv`;
  throw new InputError("--record-itl needs a place to write; add --itl-output or --trace-output");
}
