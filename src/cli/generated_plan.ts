// The plan of a run whose trace is made up: `run` simulates it and `observe` sends it to a server.
import type { Scenario } from "../engine/scenario.ts";
import { type ClientsOptions, waitsForReplies } from "../workload/clients.ts";
import { generate, type GeneratorOptions, isSpec, lastingUntil } from "../workload/generator.ts";
import { refuseTogether, refuseWithout } from "./flag.ts";
import { type ScenarioFlags, scenarioOf } from "./flags/scenario.ts";
import { type SessionFlags, sessionOptionsOf } from "./flags/sessions.ts";
import type { SloFlags } from "./flags/slo.ts";
import { givenThinkTime, thinkTimeOf } from "./flags/think_time.ts";
import { generatorOf, syntheticOptionsOf, type WorkloadFlags } from "./flags/workload.ts";
import { planRun, type RunPlan } from "./run_plan.ts";

export type GeneratedFlags = WorkloadFlags & SessionFlags & ScenarioFlags & SloFlags;

/** With no count to share out, users draw from this many requests, over and over. */
const POOL_REQUESTS = 10_000;

/**
 * @param untilUs Where the flags set no number of requests, make as many as start before this.
 * @param closedLoop Whether `--rounds` follow their replies unless `--session-mode` says otherwise,
 *   as a spec's always do.
 */
export async function planGenerated(
  flags: GeneratedFlags,
  { untilUs, closedLoop = false }: { untilUs?: number; closedLoop?: boolean } = {},
): Promise<RunPlan> {
  refuseTogether(flags, ["rate", "concurrency", "sessionRate", "concurrentSessions"]);
  // Without --session-rate, the arrival flags are the generator's alone.
  const isShaped = flags.sessionRate !== undefined;
  const noArrival = { arrival: undefined, gammaShape: undefined };
  const scenarioFlags = isShaped ? flags : { ...flags, ...noArrival };
  if (flags.concurrency !== undefined) {
    return planUsers(flags, await generatorOf(flags, thinkTimeOf(flags)));
  }

  const scenario = scenarioOf(scenarioFlags);
  const isTimed = scenario.traffic.kind === "recorded" && flags.numSessions === undefined;
  const generator = await generatorOf(
    isShaped ? { ...flags, ...noArrival } : flags,
    undefined,
    isTimed && untilUs !== undefined ? untilUs * (flags.speed ?? 1) : undefined,
    scenario.horizonUs && scenario.horizonUs * (flags.speed ?? 1),
  );
  if (isSpec(generator) && generator.clients.some(({ users }) => users)) {
    return planSpecUsers(flags, generator, scenario);
  }
  const trace = generate(generator);
  if (closedLoop && trace.sessions.named === 0) {
    const needed = "--rounds above 1, --concurrency or a spec with multi_turn";
    refuseWithout(givenThinkTime(flags), ["thinkTimeMs", "thinkTimeDist"], needed);
  }
  const follows = trace.sessions.named > 0 &&
    (isSpec(generator) ? waitsForReplies(generator.clients) : closedLoop);
  const sessionMode = flags.sessionMode ?? (follows ? "closed-loop" : "fixed");
  const sessions = sessionOptionsOf({ ...flags, sessionMode });
  const endless = scenario.endless && !(isTimed && untilUs !== undefined);
  return planRun(
    trace,
    { generator },
    sessions,
    { ...scenario, seed: generator.seed, endless },
    flags,
  );
}

/** A spec's users have no last session to start, so its horizon cuts their run. */
function planSpecUsers(flags: GeneratedFlags, spec: ClientsOptions, scenario: Scenario): RunPlan {
  const rivals = ["sessionRate", "concurrentSessions", "numSessions"] as const;
  refuseWithout(flags, [...rivals], "a spec without concurrency");
  const horizonUs = scenario.horizonUs ?? spec.horizonUs;
  const generator = horizonUs === undefined ? spec : lastingUntil(spec, horizonUs);
  const sessions = sessionOptionsOf({
    sessionMode: "closed-loop",
    ...flags,
    cancelSessionOnFailure: false,
  });
  const cut = { ...scenario, seed: spec.seed, horizonUs, endless: false };
  return planRun(generate(generator), { generator }, sessions, cut, flags);
}

function planUsers(flags: GeneratedFlags, generator: GeneratorOptions): RunPlan {
  for (const rival of ["speed", "numSessions", "sessionMode"] as const) {
    refuseTogether(flags, ["concurrency", rival]);
  }
  const sessions = sessionOptionsOf({
    ...flags,
    sessionMode: "closed-loop",
    cancelSessionOnFailure: false,
  });
  const scenario = scenarioOf({ ...flags, concurrentSessions: flags.concurrency });
  if (flags.numRequests !== undefined || scenario.horizonUs === undefined) {
    return planRun(
      generate(generator),
      { generator },
      sessions,
      { ...scenario, endless: false },
      flags,
    );
  }
  const pool = { ...syntheticOptionsOf(flags), requests: POOL_REQUESTS };
  const looping = { ...scenario, endless: true, usersThink: true };
  return planRun(
    generate(pool),
    { generator: pool },
    { ...sessions, mode: "fixed" },
    looping,
    flags,
  );
}
