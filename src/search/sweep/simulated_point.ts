// Simulates one point. A short trace would pass at any load, as the server absorbs it whole, so a
// search loops it until the run is long against the sessions in it.
import type { Scenario } from "../../engine/scenario.ts";
import { Simulation } from "../../sim/simulation.ts";
import type { Trace } from "../../trace/trace.ts";
import { Workload } from "../../workload/workload.ts";
import { rangeWarnings } from "../../summary/profile_range.ts";
import { summarizeSimulation } from "../../summary/simulated.ts";
import type { Job } from "./job.ts";
import { type Measurement, measuring } from "./measurement.ts";
import { runTrial } from "./trial.ts";

export const LEAST_REQUESTS = 5000;
export const MOST_REQUESTS = 400_000;
/** Sessions keep starting for this many of their own lengths. */
export const WINDOW_LENGTHS = 20;
/** Slots open over this many session lengths, so that the start is no burst. */
export const RAMPUP_LENGTHS = 2;

/** Simulates points of one trace, which it makes ready again only for other session options. */
export function pointSimulator(trace: Trace): (job: Job) => Measurement {
  let workload: Workload | undefined;
  return (job) => {
    if (!workload || JSON.stringify(workload.options) !== JSON.stringify(job.sessions)) {
      workload = new Workload(trace, job.sessions);
    }
    return simulatePoint(workload, job);
  };
}

export function simulatePoint(workload: Workload, job: Job): Measurement {
  if (!job.settles) return simulate(workload, job, job.scenario);
  const scenario = withRampup(workload, job);
  const isSized = scenario.numSessions !== undefined || job.stopAtUs !== undefined;
  if (isSized || !canLoop(workload, scenario)) return simulate(workload, job, scenario);
  const { sessions, table } = workload.trace;
  const slots = scenario.traffic.kind === "concurrent" ? scenario.traffic.sessions : 0;
  const mostPasses = Math.ceil(MOST_REQUESTS / table.length);
  const { leastRequests = LEAST_REQUESTS } = job;
  let passes = Math.max(leastRequests / table.length, slots * WINDOW_LENGTHS / sessions.count);
  for (;;) {
    // Only a rough point, which asks for few requests, may take a part of the trace.
    passes = Math.min(mostPasses, leastRequests < LEAST_REQUESTS ? passes : Math.ceil(passes));
    const numSessions = Math.ceil(passes * sessions.count);
    const point = simulate(workload, job, { ...scenario, numSessions });
    const lacking = WINDOW_LENGTHS * point.mean_session_s / point.window_s;
    const isDecided = slots > 0 || !(lacking > 1) || point.queue === "growing" ||
      point.trial?.end === "hopeless";
    if (isDecided || passes === mostPasses) return point;
    // Sessions grow longer as the server fills.
    passes *= lacking * 1.5;
  }
}

function simulate(workload: Workload, job: Job, scenario: Scenario): Measurement {
  const simulation = new Simulation(workload, scenario, job.simulator!);
  const measure = measuring(simulation.engine, job.slos);
  if (job.stopAtUs !== undefined) {
    simulation.command({ type: "stop", reason: "duration" }, job.stopAtUs);
  }
  const trial = job.trial && runTrial(simulation, job.slos!, job.trial);
  const point = measure(summarizeSimulation(simulation.run(), job.slos));
  // A search weighs the guessed limits itself.
  const config = job.settles ? { ...simulation.config, doubt: undefined } : simulation.config;
  const beyond = rangeWarnings(config, simulation.outcomes);
  return { ...point, ...(trial && { trial }), warnings: [...point.warnings, ...beyond] };
}

/** Unless the job has a ramp-up, takes one from a short trial run. */
function withRampup(workload: Workload, job: Job): Scenario {
  const { scenario } = job;
  const { traffic } = scenario;
  if (traffic.kind !== "concurrent" || traffic.rampupUs > 0) return scenario;
  const brief = { ...scenario, numSessions: 2 * traffic.sessions + 20 };
  const trial = simulate(workload, { ...job, trial: undefined }, brief);
  const seconds = Number((RAMPUP_LENGTHS * trial.mean_session_s).toPrecision(2));
  const rampupUs = Math.round(Math.min(seconds * 1e6, (job.stopAtUs ?? Infinity) / 4));
  return { ...scenario, traffic: { ...traffic, rampupUs } };
}

/** At recorded times, passes of sessions that outlast the trace's starts would pile on each other. */
export function canLoop(
  { trace, offsetUs, sessionStartUs }: Workload,
  { traffic }: Scenario,
): boolean {
  if (traffic.kind !== "recorded") return true;
  const { count, first } = trace.sessions;
  let lengthsUs = 0;
  for (let session = 0; session < count; session++) lengthsUs += offsetUs[first[session + 1] - 1];
  return lengthsUs / count < sessionStartUs.reduce((a, b) => Math.max(a, b)) / 4;
}
