// One load, sent to real servers on behalf of a search.
import type { Outcomes } from "../engine/outcomes.ts";
import { makePacer } from "../engine/pacer.ts";
import type { Scenario } from "../engine/scenario.ts";
import type { ServerOptions } from "../live/connect.ts";
import type { Host } from "../run/host.ts";
import { type LiveSettings, liveTarget } from "../run/live.ts";
import { Run, type RunOptions } from "../run/run.ts";
import type { Slos } from "../summary/slo.ts";
import type { Summary } from "../summary/summary.ts";
import type { Trace } from "../trace/trace.ts";
import type { Workload } from "../workload/workload.ts";
import { type Measurement, measuring } from "./sweep/measurement.ts";

/** Each load connects afresh, since each has a salt of its own. */
export type SearchedServers = LiveSettings & { readonly server: ServerOptions };

export interface Load {
  readonly workload: Workload;
  readonly scenario: Scenario;
  readonly slos?: Slos;
  /** When to stop sending, and let what is in flight end. */
  readonly stopAtUs?: number;
}

export interface Sent {
  readonly summary: Summary;
  readonly point: Measurement;
  /** It needs `keepTrace`. */
  trace(): Trace;
}

/** Keeps a moment's delay from counting for much in a run of a moment. */
const GRACE_US = 1e6;

export async function sendLive(
  { workload, scenario, slos, stopAtUs }: Load,
  settings: LiveSettings,
  host: Host,
  options: RunOptions,
): Promise<Sent> {
  const plan = { origin: {}, workload, scenario, slos };
  const target = await liveTarget(plan, { ...settings, stopAtUs }, host);
  const measure = measuring(target.engine, slos);
  const run = await new Run(plan, target, host, options).run();
  const summary = run.summarize();
  const point = measure(summary);
  const sent = scenario.traffic.kind === "rate" && { sent_share: sentShare(run.outcomes) };
  return { summary, point: { ...point, ...sent }, trace: () => run.trace() };
}

/** The time over which sessions were due to start, over the time that they took to. */
function sentShare({ length, round, sentUs, lagUs }: Outcomes): number {
  const last = { dueUs: 0, sentUs: 0 };
  for (let row = 0; row < length; row++) {
    if (round.get(row) > 0 || sentUs.get(row) < 0) continue;
    last.dueUs = Math.max(last.dueUs, sentUs.get(row) - lagUs.get(row));
    last.sentUs = Math.max(last.sentUs, sentUs.get(row));
  }
  return Number(((last.dueUs + GRACE_US) / (last.sentUs + GRACE_US)).toFixed(3));
}

/**
 * A minute of random arrivals at 3 a second holds 180 of them, give or take 13, and with one seed
 * every point of a search would be off the same way. So the gaps are stretched to the rate asked.
 */
export function withExactRate(workload: Workload, scenario: Scenario, stopAtUs = 0): Scenario {
  const { traffic } = scenario;
  if (traffic.kind !== "rate") return scenario;
  const numSessions = scenario.numSessions ??
    Math.max(1, Math.floor(traffic.rate * stopAtUs / 1e6));
  const drawnUs = makePacer(workload, scenario).dueUs(numSessions, 0);
  const stretch = drawnUs / (numSessions / traffic.rate * 1e6) || 1;
  return { ...scenario, numSessions, traffic: { ...traffic, rate: traffic.rate * stretch } };
}
