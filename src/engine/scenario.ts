// Everything besides the trace and the target that decides a run. It is plain data, so an event log
// can hold it and a worker can be sent it.
import type { ArrivalProcess } from "../workload/arrivals.ts";

/** When sessions start. */
export type Traffic =
  | { readonly kind: "recorded"; readonly speed: number }
  | { readonly kind: "rate"; readonly rate: number; readonly arrival: ArrivalProcess }
  | { readonly kind: "concurrent"; readonly sessions: number; readonly rampupUs: number };

/** This process's share of a run: every `count`th session, from `index`. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

export interface Scenario {
  readonly seed: number;
  readonly traffic: Traffic;
  /** Sessions to start across all shards, looping the trace as needed. Default: one pass. */
  readonly numSessions?: number;
  /** Without `numSessions`, loop the trace until the horizon or a stop. */
  readonly endless?: boolean;
  /** The run is cut here. */
  readonly horizonUs?: number;
  /** For every request, in place of the trace's deadlines. 0 means none at all. */
  readonly timeoutUs?: number;
  /** For a request that has no other. */
  readonly fallbackTimeoutUs?: number;
  /** The target enforces time-outs, because it may send a request later than it is due. */
  readonly targetTimesOut?: boolean;
  /**
   * Each concurrent slot is a user, who thinks before each session but the first. The trace is
   * only a pool for them to draw on, so what is left of it was never owed.
   */
  readonly usersThink?: boolean;
  /** Requests with a lower id are the warm-up. */
  readonly warmUpRequests?: number;
  /** The warm-up is that many of the first to be sent, whatever their ids. */
  readonly warmUpBySending?: boolean;
  /** Go on looping although nothing can be served, as the runs in the first event logs did. */
  readonly neverGivesUp?: boolean;
  readonly shard?: Shard;
  /** New sessions are held back while the queue could grow past this many events. */
  readonly maxEvents: number;
  /** New sessions are held back while this many are active. */
  readonly maxSessions: number;
}

export const DEFAULT_SCENARIO: Scenario = {
  seed: 42,
  traffic: { kind: "recorded", speed: 1 },
  maxEvents: 1_000_000,
  maxSessions: 100_000,
};

/** A change to a run that is under way. */
export type Command =
  | { readonly type: "pause" | "resume" }
  /** Send nothing more, and let what is in flight end. */
  | { readonly type: "stop"; readonly reason: string }
  /** End now, giving up on what is in flight. */
  | { readonly type: "cut"; readonly reason: string }
  /** A new speed, rate or number of sessions, whichever the traffic goes by. */
  | { readonly type: "load"; readonly value: number };

/** The speed, rate or number of sessions that a traffic policy goes by. */
export function loadOf(traffic: Traffic): number {
  if (traffic.kind === "recorded") return traffic.speed;
  return traffic.kind === "rate" ? traffic.rate : traffic.sessions;
}

/** The same policy at another load. */
export function withLoad(traffic: Traffic, load: number): Traffic {
  if (traffic.kind === "recorded") return { ...traffic, speed: load };
  return traffic.kind === "rate" ? { ...traffic, rate: load } : { ...traffic, sessions: load };
}
