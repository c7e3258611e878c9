// Turns the flags of one cell into its job and its search.
import { DEFAULT_CLASS, limitsFor, type Slos } from "../../summary/slo.ts";
import type { Cell } from "./cell.ts";
import { type Job, SEARCH_FLAGS, type SearchKind } from "./job.ts";
import { tidy } from "./search.ts";
import { loadOf, type Scenario, withLoad } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import type { Trace } from "../../trace/trace.ts";
import type { Workload } from "../../workload/workload.ts";
import { refuseWithout } from "../../cli/flag.ts";
import type { LiveFlags } from "../../cli/flags/live.ts";
import { type ScenarioFlags, scenarioOf } from "../../cli/flags/scenario.ts";
import { type SessionFlags, sessionOptionsOf } from "../../cli/flags/sessions.ts";
import { type SimulatorFlags } from "../../cli/flags/simulator.ts";
import { simulatorConfigOf } from "../../cli/flags/simulator_config.ts";
import type { SloFlags } from "../../cli/flags/slo.ts";
import { DEFAULT_PRECISION, type SweepFlags } from "../../cli/flags/sweep.ts";
import { planRun } from "../../cli/run_plan.ts";
import { warn } from "../../cli/stdio.ts";
import { liveJob } from "./live_points.ts";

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

const RANGES: Record<SearchKind, { min: number; max: number; whole: boolean }> = {
  rate: { min: 1e-6, max: 1e6, whole: false },
  concurrency: { min: 1, max: 16_384, whole: true },
  speed: { min: 1e-6, max: 1e6, whole: false },
  instances: { min: 1, max: 4096, whole: true },
};

/** What is searched for, if anything. */
export function searchKindOf(flags: CellFlags): SearchKind | undefined {
  if (flags.search) return flags.search;
  if (flags.vary) return void refuseWithout(flags, ["min", "max", "precision"], "--search");
  if (flags.speed !== undefined) return "speed";
  return flags.concurrentSessions === undefined ? "rate" : "concurrency";
}

export async function planCell(
  trace: Trace,
  flags: CellFlags,
): Promise<Pick<Cell, "job" | "search">> {
  const kind = searchKindOf(flags);
  const { horizonUs: stopAtUs, ...scenario } = scenarioOf(withSearchedLoad(flags, kind));
  const { workload, slos } = planRun(trace, {}, sessionOptionsOf(flags), scenario, flags);
  if (kind) checkSlos(slos, trace);
  const plain: Job = { sessions: workload.options, scenario, stopAtUs, slos };
  const job = flags.serverUrl ? liveJob(plain, flags, kind !== undefined) : {
    ...plain,
    simulator: await simulatorConfigOf(flags, trace.header),
    settles: kind !== undefined,
  };
  if (!kind) return { job };
  const search = searchOf(kind, flags, workload, scenario);
  if (kind === "instances") return { job, search };
  // The load that was given is only where the search starts, so it is no part of a point's name.
  const traffic = withLoad(job.scenario.traffic, 1);
  return { job: { ...job, scenario: { ...job.scenario, traffic } }, search };
}

function withSearchedLoad(flags: CellFlags, kind: SearchKind | undefined): CellFlags {
  if (kind === "instances" && flags.serverUrl) {
    throw new InputError("--search instances needs the simulator; leave out --server-url");
  }
  if (kind === undefined || kind === "instances") return flags;
  const rivals = Object.values(LOAD_KEYS).filter((key) => key !== LOAD_KEYS[kind]);
  refuseWithout(flags, rivals, `another --search than ${kind}`);
  return { ...flags, [LOAD_KEYS[kind]]: flags[LOAD_KEYS[kind]] ?? 1 };
}

function searchOf(
  kind: SearchKind,
  flags: CellFlags,
  { sessionStartUs }: Workload,
  { traffic }: Scenario,
): Cell["search"] {
  const { whole, ...range } = RANGES[kind];
  const { min = Math.min(range.min, flags.max ?? Infinity), max = Math.max(range.max, min) } =
    flags;
  if (min > max) throw new InputError(`--min ${min} is above --max ${max}; change one of them`);
  if (whole && !(Number.isInteger(min) && Number.isInteger(max))) {
    throw new InputError(`--min and --max stand for --${SEARCH_FLAGS[kind]}; give whole numbers`);
  }
  if (kind === "instances" && max > range.max) {
    throw new InputError(`the simulator runs at most ${range.max} instances; lower --min or --max`);
  }
  const spanUs = sessionStartUs.reduce((a, b) => Math.max(a, b));
  if (kind === "speed" && spanUs === 0) {
    throw new InputError(
      "the trace's sessions all start at once; use --search rate or concurrency",
    );
  }
  const isLive = flags.serverUrl !== undefined;
  const lowest = kind === "instances";
  const precision = flags.precision ??
    (lowest ? 1 / range.max : DEFAULT_PRECISION[isLive ? "live" : "simulator"]);
  let start = lowest ? flags.numInstances ?? 1 : loadOf(traffic);
  // A real server is approached from below; the recorded rate may be that of a whole fleet.
  if (kind === "rate" && flags.sessionRate === undefined && spanUs > 0 && !isLive) {
    start = tidy({ whole, precision }, (sessionStartUs.length - 1) / spanUs * 1e6);
  }
  return { kind, start, min, max, whole, lowest, precision, stride: isLive || lowest ? 2 : 4 };
}

/** A search whose limits bind no request would report the server's saturation as meeting them. */
function checkSlos(slos: Slos | undefined, { table }: Trace): void {
  if (!slos) {
    throw new InputError("a search needs an SLO; set --slo-ttft, --slo-itl or --slo-e2e");
  }
  const { sloClass } = table.columns;
  const classes = new Set<string>();
  for (let row = 0; row < table.length; row++) classes.add(sloClass.get(row) || DEFAULT_CLASS);
  const names = [...classes].map((name) => name.toLowerCase());
  const absent = slos.byClass.find(([name]) => !names.includes(name))?.[0];
  if (absent === undefined) return;
  const fault = `no request has the SLO class ${absent}; there are ${names.join(", ")}`;
  if (names.some((name) => Object.keys(limitsFor(slos, name)).length > 0)) warn(fault);
  else throw new InputError(`${fault}; set a limit for one of them`);
}
