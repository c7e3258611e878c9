// The cheapest deployments that carry a trace within its SLO, or the most that some GPUs carry.
import { DEFAULT_SCENARIO, loadOf, type Scenario, withLoad } from "../../engine/scenario.ts";
import { InputError, RunError } from "../../errors.ts";
import type { Voice } from "../../fit/profiled.ts";
import { planRun } from "../../run/plan.ts";
import type { Slos } from "../../summary/slo.ts";
import type { Trace } from "../../trace/trace.ts";
import type { SessionOptions } from "../../workload/workload.ts";
import { type Job, SEARCH_FLAGS } from "../sweep/job.ts";
import type { Measurement } from "../sweep/measurement.ts";
import { checkSlos, DEFAULT_ATTAINMENT, searchKindFor } from "../sweep/plan.ts";
import { type Bench, localBench } from "../sweep/run.ts";
import { demandOf } from "./demand.ts";
import { describePlan, roundRobinGpus } from "./describe.ts";
import { fewestGpus, highestLoad } from "./goal.ts";
import { idleRun, unmetReason } from "./idle.ts";
import { Judge } from "./judge.ts";
import { fixedInstances, Lane, type LaneChoices, offersOf } from "./lane.ts";
import {
  deploymentWords,
  type Plan,
  PLAN_FORMAT,
  PLAN_VERSION,
  type PlanResult,
  ranked,
} from "./result.ts";
import { LaneSearch } from "./search.ts";

export interface PlanOptions extends LaneChoices, Voice {
  readonly sessions?: SessionOptions;
  /** A horizon cuts no run, but sets how many sessions it has. */
  readonly scenario?: Partial<Scenario>;
  readonly slos?: Slos;
  /** The share of requests that must meet the SLO. */
  readonly attainment?: number;
  /** The share by which the load is raised, as a margin. */
  readonly headroom?: number;
  /** Finds the highest load on so many GPUs, in place of the fewest GPUs for the load. */
  readonly maxGpus?: number;
  /** The flags that say the same as these options, by name, to go into each plan's own. */
  readonly flags?: Readonly<Record<string, readonly string[]>>;
  /** What the runs go on. It is closed at the end. Default: this thread. */
  readonly bench?: Bench;
  onProgress?(runs: number): void;
}

/** About this many plans are shown, but always one for each type of GPU. */
const USUAL_PLANS = 6;
const MOST_PLANS_EACH = 3;
/** Sessions take about this much longer on a busy server than on an idle one. */
const BUSY_FACTOR = 1.5;
const PILOT_REQUESTS = 300;

export async function plan(trace: Trace, options: PlanOptions = {}): Promise<PlanResult> {
  const bench = options.bench ?? localBench(trace);
  let runs = 0;
  const measure = async (job: Job): Promise<Measurement> => {
    const run = await bench.measure(job, { index: 0, settings: {}, job });
    if (!run) throw new RunError("the search was stopped");
    options.onProgress?.(++runs);
    return run;
  };
  try {
    return await search(trace, options, measure);
  } finally {
    bench.close();
  }
}

async function search(
  trace: Trace,
  options: PlanOptions,
  measure: (job: Job) => Promise<Measurement>,
): Promise<PlanResult> {
  const { sessions = {}, slos, attainment = DEFAULT_ATTAINMENT, headroom = 0, maxGpus } = options;
  const warnings = new Set<string>();
  const warn = (message: string): void => {
    if (!warnings.has(message)) options.warn?.(message);
    warnings.add(message);
  };
  const { horizonUs: durationUs, ...given } = { ...DEFAULT_SCENARIO, ...options.scenario };
  const scenario = withHeadroom({ ...given, endless: false }, headroom);
  const { workload } = planRun(trace, { sessions, scenario }, warn);
  checkSlos(slos, trace, warn);
  const demand = demandOf(workload, attainment, options.simulator?.blockTokens);
  const { traffic } = scenario;
  if (traffic.kind === "recorded" && !demand.sessionsPerSec && (headroom > 0 || maxGpus)) {
    throw new InputError(
      "the trace's sessions all start at once, so it has no load to raise; add --session-rate or " +
        "--concurrent-sessions",
    );
  }
  const job: Job = { sessions, scenario, slos, settles: true };
  const { offers, unmet } = offersOf(options, demand, maxGpus, { warn, note: options.note });

  const pilot = offers[0] &&
    await measure(idleRun(job, offers[0].shapes[0].config, demand, PILOT_REQUESTS));
  const sessionS = BUSY_FACTOR * (pilot?.mean_session_s ?? 0);
  const judge = new Judge({ workload, demand, job, attainment, sessionS, durationUs, measure });
  const fixed = fixedInstances(options.simulator);
  if (maxGpus && options.simulator?.pools && !fixed) {
    throw new InputError("with --max-gpus, give the size of both pools, or of neither");
  }
  const goal = maxGpus ? highestLoad(traffic, maxGpus, fixed) : fewestGpus(traffic, fixed);
  const loadFlag = SEARCH_FLAGS[searchKindFor(traffic)];
  const context = { loadFlag, headroom, byLoad: maxGpus !== undefined, flags: options.flags ?? {} };
  const count = Math.min(MOST_PLANS_EACH, Math.max(1, Math.floor(USUAL_PLANS / offers.length)));

  const lanes = await Promise.all(offers.map(async (offer) => {
    const lane = new Lane(offer, goal, judge, traffic);
    const search = new LaneSearch(lane);
    const found = await search.best(count);
    const plans = await Promise.all(found.map((one) => describePlan(lane, search, one, context)));
    const reason = found.length === 0 &&
      await unmetReason(lane, search.lastFailure, job, demand, attainment, measure);
    return { lane, search, found, plans, reason };
  }));
  for (const { lane, reason } of lanes) {
    if (reason) unmet.push({ hardware: lane.offer.name, reason });
  }
  const drafts = lanes.flatMap(({ plans }) => plans);
  drafts.flatMap(({ caveats }) => caveats).forEach(warn);
  const plans = ranked(drafts.map(({ plan }) => plan), context.byLoad);
  const winner = lanes.find((lane) => lane.plans[0]?.plan.flags === plans[0]?.flags);
  if (plans.length === 0) unmet.forEach(({ hardware, reason }) => warn(`${hardware}: ${reason}`));
  const roundRobin = winner?.found[0] && !maxGpus
    ? await roundRobinGpus(winner.lane, winner.search, winner.found[0])
    : null;
  return {
    format: PLAN_FORMAT,
    version: PLAN_VERSION,
    trace: trace.table.source,
    model: offers[0]?.shapes[0].config.model ?? null,
    profile: options.profile ? options.profile.source ?? "a profile" : null,
    slo: slos!,
    attainment,
    headroom,
    max_gpus: maxGpus ?? null,
    load_flag: loadFlag,
    plans,
    round_robin_gpus: roundRobin,
    unmet,
    message: messageOf(plans, roundRobin, context.byLoad && loadFlag),
    warnings: [...warnings],
  };
}

function withHeadroom(scenario: Scenario, headroom: number): Scenario {
  const { traffic } = scenario;
  const load = Number((loadOf(traffic) * (1 + headroom)).toPrecision(12));
  return {
    ...scenario,
    traffic: withLoad(traffic, traffic.kind === "concurrent" ? Math.ceil(load) : load),
  };
}

function messageOf(
  plans: readonly Plan[],
  roundRobin: number | null,
  loadFlag: string | false,
): string {
  const [best] = plans;
  if (!best) return "no deployment meets the SLO";
  const ties = plans.filter(({ rank }) => rank === 1).length - 1;
  return [
    loadFlag
      ? `the highest load is --${loadFlag} ${best.load}, on ${deploymentWords(best)}`
      : `the ${best.cost_per_hour === null ? "smallest" : "cheapest"} deployment is ${
        deploymentWords(best)
      }`,
    ties > 0 && `${ties} more ${ties === 1 ? "is" : "are"} as good, within the simulator's error`,
    roundRobin !== null && roundRobin > best.gpus &&
    `with round-robin routing it would need ${roundRobin} GPUs`,
  ].filter(Boolean).join("; ");
}
