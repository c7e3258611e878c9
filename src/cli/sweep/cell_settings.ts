// The flags of one cell of a sweep, as its settings.
import type { SearchKind } from "../../search/sweep/job.ts";
import type { CellSettings } from "../../search/sweep/plan.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { refuseWithout } from "../flag.ts";
import type { LiveFlags } from "../flags/live.ts";
import { type ScenarioFlags, scenarioOf } from "../flags/scenario.ts";
import { type SessionFlags, sessionOptionsOf } from "../flags/sessions.ts";
import type { SimulatorFlags } from "../flags/simulator.ts";
import { simulatorConfigOf } from "../flags/simulator_config.ts";
import { type SloFlags, slosOf } from "../flags/slo.ts";
import type { SweepFlags } from "../flags/sweep.ts";
import { liveSettingsOf } from "../run_live.ts";
import { withoutRepeats } from "../stdio.ts";

export type CellFlags =
  & SweepFlags
  & SloFlags
  & SessionFlags
  & ScenarioFlags
  & SimulatorFlags
  & LiveFlags;

const LOAD_KEYS = {
  rate: "sessionRate",
  concurrency: "concurrentSessions",
  speed: "speed",
} as const;

/** What is searched for, if anything. */
export function searchKindOf(flags: CellFlags): SearchKind | undefined {
  if (flags.search) return flags.search;
  if (flags.vary) return void refuseWithout(flags, ["min", "max", "precision"], "--search");
  if (flags.speed !== undefined) return "speed";
  return flags.concurrentSessions === undefined ? "rate" : "concurrency";
}

export function cellSettingsOf(flags: CellFlags, header: TraceHeader): CellSettings {
  return {
    scenario: scenarioOf(withSearchedLoad(flags, searchKindOf(flags))),
    startsAtOwnRate: flags.sessionRate === undefined,
    sessions: sessionOptionsOf(flags),
    slos: slosOf(flags, header),
    simulator: () => withoutRepeats(() => simulatorConfigOf(flags, header)),
    live: flags.serverUrl && liveSettingsOf(flags),
  };
}

function withSearchedLoad(flags: CellFlags, kind: SearchKind | undefined): CellFlags {
  if (kind === undefined || kind === "instances") return flags;
  const rivals = Object.values(LOAD_KEYS).filter((key) => key !== LOAD_KEYS[kind]);
  refuseWithout(flags, rivals, `another --search than ${kind}`);
  return { ...flags, [LOAD_KEYS[kind]]: flags[LOAD_KEYS[kind]] ?? 1 };
}
