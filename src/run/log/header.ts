// An event log's first line. The quoted names and the stored types are the format: never change one.
import type { Scenario } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { choice, type Codec, flag, number, optional, record } from "../../model/codec.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { restoreSimulator, storeSimulator } from "../../sim/stored.ts";
import type { ReadOptions } from "../../trace/read_options.ts";
import type { SessionOptions } from "../../workload/workload.ts";

export const EVENT_LOG_FORMAT = "replay-event-log";
const VERSION = 2;

/** Where a run's trace came from, so that it can be had again. */
export interface TraceOrigin extends ReadOptions {
  /** As the user gave it; `-` for standard input. Absent if the trace was generated. */
  readonly path?: string;
  readonly headerPath?: string;
  /** The plain-data options that the trace was generated from. */
  readonly generator?: unknown;
}

/** All that it takes to make a run again. */
export interface LoggedRun {
  readonly trace: TraceOrigin & { readonly digest: string };
  readonly sessions: SessionOptions;
  readonly scenario: Scenario;
  /** Absent for a live run. */
  readonly simulator?: SimulatorConfig;
}

/** The line as it was read. */
export interface LogHeader {
  readonly format: typeof EVENT_LOG_FORMAT;
  readonly version: number;
  readonly seed: number;
  readonly trace: LoggedRun["trace"];
  readonly options: Readonly<Record<"sessions" | "scenario" | "simulator", unknown>>;
}

type StoredTraffic =
  | { kind: "recorded"; speed: number }
  | {
    kind: "rate";
    rate: number;
    arrival: { kind: "poisson" | "fixed" } | { kind: "gamma"; shape: number };
  }
  | { kind: "concurrent"; sessions: number; rampupUs: number };

/** For data that is stored as it is. */
function asIs<T>(): Codec<T> {
  return { store: (value) => value, restore: (stored) => stored as T };
}

const SESSIONS = record<SessionOptions>({
  mode: ["mode", optional(choice({ fixed: true, "closed-loop": true }))],
  thinkTimeUs: ["thinkTimeUs", optional(number)],
  thinkTimeDist: ["thinkTimeDist", asIs()],
  thinkTimeSource: ["thinkTimeSource", optional(choice({ auto: true, "arrival-gap": true }))],
  maxThinkTimeUs: ["maxThinkTimeUs", optional(number)],
  contextGrowth: ["contextGrowth", optional(choice({ none: true, accumulate: true, infer: true }))],
  cancelOnFailure: ["cancelOnFailure", optional(flag)],
});

const SCENARIO = record<Scenario>({
  seed: ["seed", number],
  traffic: ["traffic", asIs<StoredTraffic>()],
  numSessions: ["numSessions", optional(number)],
  endless: ["endless", optional(flag)],
  horizonUs: ["horizonUs", optional(number)],
  timeoutUs: ["timeoutUs", optional(number)],
  fallbackTimeoutUs: ["fallbackTimeoutUs", optional(number)],
  targetTimesOut: ["targetTimesOut", optional(flag)],
  usersThink: ["usersThink", optional(flag)],
  warmUpRequests: ["warmUpRequests", optional(number)],
  warmUpBySending: ["warmUpBySending", optional(flag)],
  neverGivesUp: ["neverGivesUp", optional(flag)],
  shard: ["shard", asIs<{ index: number; count: number } | undefined>()],
  maxEvents: ["maxEvents", number],
  maxSessions: ["maxSessions", number],
});

export function headerLine({ trace, sessions, scenario, simulator }: LoggedRun): string {
  const options = {
    sessions: SESSIONS.store(sessions),
    scenario: SCENARIO.store(scenario),
    simulator: simulator && storeSimulator(simulator),
  };
  const { seed } = scenario;
  const header: LogHeader = { format: EVENT_LOG_FORMAT, version: VERSION, seed, trace, options };
  return JSON.stringify(header);
}

export function checkHeader(value: unknown, name: string): LogHeader {
  const header = value as LogHeader | undefined;
  const scenario = header?.options?.scenario as Partial<Scenario> | undefined;
  if (header?.format !== EVENT_LOG_FORMAT || !header.trace || !scenario?.traffic) {
    throw new InputError(`${name}, line 1: not an event log's header; make a log with --event-log`);
  }
  if (header.version > VERSION) {
    throw new InputError(`${name}: a version ${header.version} log, from a newer replay; upgrade`);
  }
  return header;
}

/** The run in a header of any version. */
export function loggedRun({ version, trace, options }: LogHeader): LoggedRun {
  return {
    trace,
    sessions: SESSIONS.restore(options.sessions ?? {}, "options.sessions"),
    scenario: {
      ...SCENARIO.restore(options.scenario, "options.scenario"),
      ...(version === 1 && { neverGivesUp: true }),
    },
    simulator: options.simulator ? restoreSimulator(options.simulator, version) : undefined,
  };
}
