// When sessions start, and how long the run goes on.
import type { Option } from "commander";
import { DEFAULT_SCENARIO, type Scenario, type Traffic } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { ARRIVAL_KINDS, type ArrivalProcess } from "../../workload/arrivals.ts";
import { flag, group, refuseTogether, refuseWithout } from "../flag.ts";
import { durationUs, numberIn, oneOf, positive, wholeIn } from "../values.ts";
import type { ShardFlags } from "./shard.ts";

export interface ArrivalFlags {
  readonly arrival?: ArrivalProcess["kind"];
  readonly gammaShape?: number;
}

/** Times are in microseconds, once parsed. */
export interface ScenarioFlags extends ArrivalFlags, ShardFlags {
  readonly speed?: number;
  readonly sessionRate?: number;
  readonly concurrentSessions?: number;
  readonly rampupSeconds?: number;
  readonly numSessions?: number;
  readonly seed?: number;
  readonly horizon?: number;
  readonly duration?: number;
  readonly timeout?: number;
  readonly maxEvents?: number;
  readonly maxSessions?: number;
}

export function arrivalFlags(): Option[] {
  return [
    flag("--arrival <process>", "poisson (default), gamma or fixed", oneOf(ARRIVAL_KINDS)),
    flag("--gamma-shape <k>", "higher is steadier, and 1 is Poisson", numberIn(1e-3, 1e9)),
  ];
}

export function seedFlag(): Option {
  const { MIN_SAFE_INTEGER, MAX_SAFE_INTEGER } = Number;
  const help = `seed of every random draw (default ${DEFAULT_SCENARIO.seed})`;
  return flag("--seed <n>", help, wholeIn(MIN_SAFE_INTEGER, MAX_SAFE_INTEGER));
}

export function scenarioFlags(): Option[] {
  return [
    ...group("Traffic (default: sessions start as recorded)", [
      flag("--speed <x>", "play recorded times x times as fast; think times stay", positive),
      flag("--session-rate <r>", "start r sessions a second, whatever the load", positive),
      ...arrivalFlags(),
      flag("--concurrent-sessions <n>", "keep n sessions active", wholeIn(1)),
      flag("--rampup-seconds <s>", "reach that number over s seconds", durationUs("s")),
      flag("--num-sessions <n>", "start n sessions, looping the trace if need be", wholeIn(1, 1e9)),
    ]),
    ...group("Run", [
      seedFlag(),
      flag(
        "--horizon <µs>",
        "cut the run at this time (default: run to the end)",
        durationUs("us"),
      ),
      flag(
        "--duration <time>",
        "loop the trace, and cut the run after such as 10m",
        durationUs("s"),
      ),
      flag(
        "--timeout <s>",
        "for each request; 0 for none (default: the trace's deadlines, else 300 live and none " +
          "simulated)",
        // BLIS turns time-outs off with a negative number.
        (text) => /^-\d+$/.test(text) ? 0 : durationUs("s")(text),
      ),
      flag(
        "--max-events <n>",
        `hold back new sessions at this many queued events (default ${DEFAULT_SCENARIO.maxEvents})`,
        wholeIn(1),
      ),
      flag(
        "--max-sessions <n>",
        `hold back new sessions at this many active (default ${DEFAULT_SCENARIO.maxSessions})`,
        wholeIn(1),
      ),
    ]),
  ];
}

export function arrivalOf(flags: ArrivalFlags): ArrivalProcess {
  const { arrival: kind = "poisson", gammaShape: shape } = flags;
  if (kind !== "gamma") {
    refuseWithout(flags, ["gammaShape"], "--arrival gamma");
    return { kind };
  }
  if (shape === undefined) throw new InputError("--arrival gamma needs --gamma-shape; add it");
  return { kind, shape };
}

export function scenarioOf(flags: ScenarioFlags): Scenario {
  refuseTogether(flags, ["horizon", "duration"]);
  const horizonUs = flags.horizon ?? flags.duration;
  if (horizonUs === 0) throw new InputError("a run of length 0 sends nothing; give a longer one");
  return {
    seed: flags.seed ?? DEFAULT_SCENARIO.seed,
    traffic: trafficOf(flags),
    numSessions: flags.numSessions,
    endless: flags.duration !== undefined,
    horizonUs,
    timeoutUs: flags.timeout,
    shard: flags.shard && { index: flags.shard.index, count: flags.shard.count },
    maxEvents: flags.maxEvents ?? DEFAULT_SCENARIO.maxEvents,
    maxSessions: flags.maxSessions ?? DEFAULT_SCENARIO.maxSessions,
  };
}

function trafficOf(flags: ScenarioFlags): Traffic {
  refuseTogether(flags, ["speed", "sessionRate", "concurrentSessions"]);
  const { sessionRate: rate, concurrentSessions: sessions } = flags;
  if (rate === undefined) refuseWithout(flags, ["arrival", "gammaShape"], "--session-rate");
  if (sessions === undefined) refuseWithout(flags, ["rampupSeconds"], "--concurrent-sessions");
  if (rate !== undefined) return { kind: "rate", rate, arrival: arrivalOf(flags) };
  if (sessions === undefined) return { kind: "recorded", speed: flags.speed ?? 1 };
  return { kind: "concurrent", sessions, rampupUs: flags.rampupSeconds ?? 0 };
}
