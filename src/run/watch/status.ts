// The state of a run in progress, and what a user can ask of it.
import type { Failures } from "../../summary/running_summary.ts";
import type { Summary } from "../../summary/summary.ts";

/** The settings that shape a run's load. A run has at most one of them. */
export interface Load {
  speed?: number;
  /** Sessions started per second. */
  rate?: number;
  /** Sessions active at once. */
  concurrency?: number;
}

/** What a user can ask of a run. */
export type Command = { type: "pause" | "resume" | "stop" } | ({ type: "load" } & Load);

/** Where a run is in its life. */
export const PHASES = ["running", "paused", "stopping", "done"] as const;

/** The latencies that are followed while a run lasts. */
export const LATENCIES = ["ttft", "itl", "e2e"] as const;

/** One of them. */
export type Latency = typeof LATENCIES[number];

/** The last few seconds of a run, which end at `time_s` on the run's clock. */
export interface Sample extends Record<`${Latency}_p${50 | 90 | 99}_ms`, number | null> {
  time_s: number;
  responses_per_sec: number;
  errors_per_sec: number;
  tokens_per_sec: number;
  in_flight_requests: number;
  active_sessions: number;
  /** As the servers tell them. */
  waiting_requests: number | null;
  running_requests: number | null;
  kv_usage: number | null;
  preemptions_per_sec: number | null;
}

/** The summary's keys so far, with what only a run in progress has. */
export interface Status extends Summary {
  phase: typeof PHASES[number];
  progress: {
    elapsed_s: number;
    ended_requests: number;
    /** From 0 to 1; null if the run has no set end. */
    fraction: number | null;
  };
  /** The commands that this run takes. */
  commands: Command["type"][];
  load: Load;
  recent: Sample;
  warnings: string[];
  /** The causes of failure, commonest first, each with the session that it last struck. */
  errors: Failures[];
}
