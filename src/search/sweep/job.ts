// The plan of one point, as plain data: a worker can be sent it, and a checkpoint can key on it.
import { type Scenario, withLoad } from "../../engine/scenario.ts";
import type { ProfiledConfig } from "../../summary/profile_range.ts";
import type { SessionOptions } from "../../workload/workload.ts";
import type { Slos } from "../../summary/slo.ts";
import type { Trial } from "./trial.ts";

/** What a search may vary, and the flag that sets it in a single run. */
export const SEARCH_FLAGS = {
  rate: "session-rate",
  concurrency: "concurrent-sessions",
  speed: "speed",
  instances: "num-instances",
} as const;

export type SearchKind = keyof typeof SEARCH_FLAGS;

/** All that decides how a live point's servers are asked, with no secret in it. */
export interface LiveIdentity {
  /** A one-way hash of the settings, headers and key included. */
  readonly hash: string;
  /** The settings that the first release named a point by. They never leave this process. */
  readonly firstRelease: () => unknown;
  readonly hasOwnHeaders: boolean;
}

export interface Job {
  readonly sessions: SessionOptions;
  /** It has no horizon: a request that is cut off would count as a miss. */
  readonly scenario: Scenario;
  /** When to stop sending, and let what is in flight end. */
  readonly stopAtUs?: number;
  readonly slos?: Slos;
  /** Absent for a live point. */
  readonly simulator?: ProfiledConfig;
  readonly live?: LiveIdentity;
  /** Whether a simulated point with no length of its own goes on until it has settled. */
  readonly settles?: boolean;
  /** The fewest requests of a point that settles. Default: 5,000. */
  readonly leastRequests?: number;
  /** Lets a simulated point end before its time. */
  readonly trial?: Trial;
}

/** The same job at another load, or on another number of instances. */
export function jobAt(job: Job, kind: SearchKind, value: number): Job {
  if (kind === "instances") return { ...job, simulator: { ...job.simulator!, instances: value } };
  return { ...job, scenario: { ...job.scenario, traffic: withLoad(job.scenario.traffic, value) } };
}
