// Turns the settings of one cell into its job and its search.
import {
  DEFAULT_SCENARIO,
  loadOf,
  type Scenario,
  type Traffic,
  withLoad,
} from "../../engine/scenario.ts";
import { InputError, type Warn } from "../../errors.ts";
import { planRun } from "../../run/plan.ts";
import { type SimulatorConfig, simulatorConfig } from "../../sim/config.ts";
import { leastInstances } from "../../sim/fleet/options.ts";
import { DEFAULT_CLASS, limitsFor, type Slos } from "../../summary/slo.ts";
import type { Trace } from "../../trace/trace.ts";
import type { SessionOptions, Workload } from "../../workload/workload.ts";
import type { SearchedServers } from "../live_load.ts";
import type { Cell } from "./cell.ts";
import { type Job, SEARCH_FLAGS, type SearchKind } from "./job.ts";
import { liveJob } from "./live_points.ts";
import { tidy } from "./search.ts";

/** What may differ from cell to cell. */
export interface CellSettings {
  readonly sessions?: SessionOptions;
  /** A search starts at its traffic's load. At its horizon sending stops, and nothing is cut. */
  readonly scenario?: Partial<Scenario>;
  /** A simulated search of the rate starts at the trace's own. Default: if there is no traffic. */
  readonly startsAtOwnRate?: boolean;
  readonly slos?: Slos;
  /** A function may find that the model does not fit, which marks the cell. */
  readonly simulator?: SimulatorConfig | (() => SimulatorConfig | Promise<SimulatorConfig>);
  /** In place of the simulator. */
  readonly live?: SearchedServers;
}

export interface SearchBounds {
  readonly min?: number;
  readonly max?: number;
  /** Stop once a value within this share of the answer has failed. */
  readonly precision?: number;
}

export const DEFAULT_ATTAINMENT = 0.99;
/** A live point takes minutes, so a live search stops sooner. */
const DEFAULT_PRECISION = { simulator: 0.01, live: 0.05 } as const;

const RANGES: Record<SearchKind, { min: number; max: number; whole: boolean }> = {
  rate: { min: 1e-6, max: 1e6, whole: false },
  concurrency: { min: 1, max: 16_384, whole: true },
  speed: { min: 1e-6, max: 1e6, whole: false },
  instances: { min: 1, max: 4096, whole: true },
};

const FIRST_TRAFFIC: Record<SearchKind, Traffic> = {
  rate: { kind: "rate", rate: 1, arrival: { kind: "poisson" } },
  concurrency: { kind: "concurrent", sessions: 1, rampupUs: 0 },
  speed: DEFAULT_SCENARIO.traffic,
  instances: DEFAULT_SCENARIO.traffic,
};

/** The search that varies a kind of traffic. */
export function searchKindFor(traffic: Traffic = FIRST_TRAFFIC.rate): SearchKind {
  return ({ rate: "rate", concurrent: "concurrency", recorded: "speed" } as const)[traffic.kind];
}

/** @param kind Without one, the cell is a single run. */
export async function planCell(
  trace: Trace,
  settings: CellSettings,
  kind: SearchKind | undefined,
  bounds: SearchBounds,
  warn: Warn,
): Promise<Pick<Cell, "job" | "search">> {
  const { slos, live, simulator = simulatorConfig } = settings;
  const { horizonUs: stopAtUs, ...asked } = {
    ...DEFAULT_SCENARIO,
    traffic: FIRST_TRAFFIC[kind ?? "speed"],
    ...settings.scenario,
  };
  if (kind === "instances" && live) {
    throw new InputError("--search instances needs the simulator; leave out --server-url");
  }
  if (kind && kind !== "instances" && kind !== searchKindFor(asked.traffic)) {
    throw new InputError(`a search of the ${kind} needs traffic of that kind; change one of them`);
  }
  const { workload, scenario } = planRun(
    trace,
    { sessions: settings.sessions, scenario: asked },
    warn,
  );
  if (kind) checkSlos(slos, trace, warn);
  const plain: Job = { sessions: workload.options, scenario, stopAtUs, slos };
  const job = live ? liveJob(plain, live, kind !== undefined) : {
    ...plain,
    simulator: typeof simulator === "function" ? await simulator() : simulator,
    settles: kind !== undefined,
  };
  if (!kind) return { job };
  const { startsAtOwnRate = !settings.scenario?.traffic } = settings;
  const search = searchOf(kind, bounds, workload, job, startsAtOwnRate);
  if (kind === "instances") return { job, search };
  // The load that was given is only where the search starts, so it is no part of a point's name.
  const traffic = withLoad(job.scenario.traffic, 1);
  return { job: { ...job, scenario: { ...job.scenario, traffic } }, search };
}

function searchOf(
  kind: SearchKind,
  bounds: SearchBounds,
  { sessionStartUs }: Workload,
  { scenario, simulator }: Job,
  startsAtOwnRate: boolean,
): Cell["search"] {
  const lowest = kind === "instances";
  const { whole, ...range } = RANGES[kind];
  if (lowest) {
    range.min = leastInstances(simulator!);
    if (Math.min(bounds.min ?? Infinity, bounds.max ?? Infinity) < range.min && range.min > 1) {
      throw new InputError(`these pools need ${range.min} instances or more; raise --min or --max`);
    }
  }
  const { min = Math.min(range.min, bounds.max ?? Infinity), max = Math.max(range.max, min) } =
    bounds;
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
  const precision = bounds.precision ??
    (lowest ? 1 / range.max : DEFAULT_PRECISION[simulator ? "simulator" : "live"]);
  let start = lowest ? simulator!.instances : loadOf(scenario.traffic);
  // A real server is approached from below; the recorded rate may be that of a whole fleet.
  if (kind === "rate" && startsAtOwnRate && spanUs > 0 && simulator) {
    start = tidy({ whole, precision }, (sessionStartUs.length - 1) / spanUs * 1e6);
  }
  return { kind, start, min, max, whole, lowest, precision, stride: !simulator || lowest ? 2 : 4 };
}

/** A search whose limits bind no request would report the server's saturation as meeting them. */
export function checkSlos(slos: Slos | undefined, { table }: Trace, warn: Warn): void {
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
