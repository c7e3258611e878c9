// Runs of one session at a time, which show what no number of GPUs can mend.
import type { SimulatorConfig } from "../../sim/config.ts";
import { SLO_METRICS } from "../../summary/slo.ts";
import type { Job } from "../sweep/job.ts";
import { type Measurement, shortfallOf } from "../sweep/measurement.ts";
import type { Demand } from "./demand.ts";
import type { Verdict } from "./judge.ts";
import type { Candidate, Lane } from "./lane.ts";

const MOST_REQUESTS = 5000;

/** The first sessions, of about so many requests, each alone on one instance. */
export function idleRun(job: Job, config: SimulatorConfig, demand: Demand, requests: number): Job {
  const numSessions = Math.ceil(demand.sessions * Math.min(1, requests / demand.requests));
  return {
    ...job,
    scenario: {
      ...job.scenario,
      traffic: { kind: "concurrent", sessions: 1, rampupUs: 0 },
      numSessions,
    },
    simulator: config,
    settles: false,
    trial: { attainment: 0, requests },
  };
}

/** Why a lane has no plan, given its nearest failure. */
export async function unmetReason(
  lane: Lane,
  failure: (Candidate & Verdict) | undefined,
  job: Job,
  demand: Demand,
  attainment: number,
  measure: (job: Job) => Promise<Measurement>,
): Promise<string> {
  const { shapes } = lane.offer;
  const runs = await Promise.all(
    shapes.map(({ config }) => measure(idleRun(job, config, demand, MOST_REQUESTS))),
  );
  const run = runs.reduce((best, run) => run.trial!.missed <= best.trial!.missed ? run : best);
  const { judged, missed, misses } = run.trial!;
  const percent = (count: number): string =>
    `${Number((100 * count / judged).toPrecision(3))} % of requests`;
  if (missed <= (1 - attainment) * judged) {
    const why = failure?.run?.trial?.end === "whole"
      ? shortfallOf(failure.run, attainment)
      : "too many requests miss it";
    return `an idle server meets the SLO, but within the flags that are fixed ${why}`;
  }
  const faults = [
    ...SLO_METRICS.filter((metric) => misses[metric] > 0).map((metric) =>
      `${percent(misses[metric])} miss --slo-${metric} (the median is ${
        run[`${metric}_p50_ms`]
      } ms, ` +
      `and p99 ${run[`${metric}_p99_ms`]} ms)`
    ),
    ...misses.failed > 0 ? [`${percent(misses.failed)} fail (${run.warnings[0]})`] : [],
  ];
  const { gpusEach } = shapes[runs.indexOf(run)];
  return `even on an idle server of ${gpusEach} GPU${gpusEach > 1 ? "s" : ""}, ${
    faults.join(", and ")
  }`;
}
