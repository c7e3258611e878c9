// Says whether a candidate carries its load, as cheaply as that can be known: by a bound, by a short
// run, or by a full one, which is a sweep's point.
import { type Scenario, type Traffic, withLoad } from "../../engine/scenario.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import type { Workload } from "../../workload/workload.ts";
import { slowedConfig } from "../slowed.ts";
import type { Job } from "../sweep/job.ts";
import { type Measurement, shortfallOf } from "../sweep/measurement.ts";
import {
  canLoop,
  LEAST_REQUESTS,
  MOST_REQUESTS,
  RAMPUP_LENGTHS,
  WINDOW_LENGTHS,
} from "../sweep/simulated_point.ts";
import { type Demand, leastWorkUs, sessionRate } from "./demand.ts";
import { inFlight } from "./space.ts";

/** A deployment under a load. */
export interface Attempt {
  /** The same for attempts that are the same. */
  readonly key: string;
  readonly config: SimulatorConfig;
  readonly load: number;
  /** A factor on the simulator's times. */
  readonly slowdown?: number;
}

export interface Verdict {
  readonly passed: boolean;
  /** The misses that were allowed, over those that there were. 0 if a bound ruled it out. */
  readonly nearness: number;
  /** More instances, or less load, would change nothing. */
  readonly isIdle: boolean;
  readonly run?: Measurement;
  /** The share of a full run that it lasted. */
  readonly reach?: number;
}

/** A short run lasts this many session lengths, where a full one lasts twenty or more. */
const SHORT_LENGTHS = 4;
/** The bound is of a steady state, and a run ends. */
const BOUND_SLACK = 1.1;
const MOST_SESSIONS = 1e9;

export interface Court {
  readonly workload: Workload;
  readonly demand: Demand;
  readonly job: Job;
  readonly attainment: number;
  /** About how long a session takes. */
  readonly sessionS: number;
  /** Runs have as many sessions as start in about this long. */
  readonly durationUs?: number;
  measure(job: Job): Promise<Measurement>;
}

export class Judge {
  readonly #court: Court;
  readonly #canLoop: boolean;
  readonly #short = new Map<string, Promise<Verdict>>();
  readonly #full = new Map<string, Promise<Verdict>>();

  constructor(court: Court) {
    this.#court = court;
    this.#canLoop = canLoop(court.workload, court.job.scenario);
  }

  /** How many instances the load keeps busy at the very least; 0 if that cannot be told. */
  busyInstances({ instance }: SimulatorConfig, traffic: Traffic): number {
    const { demand } = this.#court;
    const { prefillUs, decodeUs } = leastWorkUs(demand, instance);
    return (sessionRate(demand, traffic) ?? 0) / demand.sessions * (prefillUs + decodeUs) / 1e6;
  }

  /** A pass may rest on a short run, until {@link confirm} has been asked. */
  try(attempt: Attempt): Promise<Verdict> {
    const key = keyOf(attempt);
    if (!this.#full.has(key) && !this.#short.has(key)) this.#short.set(key, this.#screen(attempt));
    return this.#full.get(key) ?? this.#short.get(key)!;
  }

  /** By a full run. */
  confirm(attempt: Attempt): Promise<Verdict> {
    const key = keyOf(attempt);
    if (!this.#full.has(key)) {
      const { job, requests } = this.#jobOf(attempt);
      const trial = { attainment: this.#court.attainment, requests };
      this.#full.set(
        key,
        this.#court.measure({ ...job, trial }).then((run) => this.#verdictOf(attempt, run)),
      );
    }
    return this.#full.get(key)!;
  }

  async #screen(attempt: Attempt): Promise<Verdict> {
    const { attainment, demand, sessionS, measure } = this.#court;
    const { job, requests, perLength } = this.#jobOf(attempt);
    const { traffic } = job.scenario;
    const isSteady = this.#canLoop && job.scenario.numSessions === undefined;
    const busy = this.busyInstances(job.simulator!, traffic);
    if (isSteady && busy > BOUND_SLACK * attempt.config.instances) {
      return { passed: false, nearness: 0, isIdle: false };
    }
    const stopAfter = Math.ceil(
      Math.max(demand.requests, LEAST_REQUESTS / 2, SHORT_LENGTHS * perLength),
    );
    if (stopAfter > requests * 0.6) return this.confirm(attempt);
    const rampupUs = Math.round(RAMPUP_LENGTHS * sessionS * 1e6);
    const scenario: Scenario = {
      ...job.scenario,
      numSessions: Math.ceil(requests / demand.requests * demand.sessions),
      traffic: traffic.kind === "concurrent"
        ? { ...traffic, rampupUs: traffic.rampupUs || rampupUs }
        : traffic,
    };
    const run = await measure({
      ...job,
      scenario,
      settles: false,
      trial: { attainment, requests, stopAfter },
    });
    const { end, judged, missed } = run.trial!;
    const allowed = (1 - attainment) * judged;
    // A run starts on an empty server, so a short one errs on the kind side.
    if (end === "hopeless" || missed > 1.5 * allowed + 5) {
      return { ...this.#verdictOf(attempt, run), passed: false };
    }
    const isClear = missed <= allowed / 2 && run.queue !== "growing";
    return isClear ? { ...this.#verdictOf(attempt, run), passed: true } : this.confirm(attempt);
  }

  /** With about how many requests its full run has, and how many come in the length of a session. */
  #jobOf({ config, load, slowdown }: Attempt): { job: Job; requests: number; perLength: number } {
    const { job, demand, sessionS, durationUs } = this.#court;
    const traffic = withLoad(job.scenario.traffic, load);
    const rate = traffic.kind === "concurrent"
      ? load / sessionS
      : sessionRate(demand, traffic) ?? 0;
    const timed = durationUs && rate > 0
      ? Math.min(MOST_SESSIONS, Math.ceil(rate * durationUs / 1e6))
      : undefined;
    const scenario = { ...job.scenario, traffic, numSessions: job.scenario.numSessions ?? timed };
    const rounds = demand.requests / demand.sessions;
    const perLength = rounds * rate * sessionS;
    const settled = Math.min(MOST_REQUESTS, Math.max(LEAST_REQUESTS, WINDOW_LENGTHS * perLength));
    const passes = this.#canLoop ? Math.ceil(settled / demand.requests) : 1;
    return {
      job: { ...job, scenario, simulator: slowdown ? slowedConfig(config, slowdown) : config },
      requests: scenario.numSessions ? scenario.numSessions * rounds : passes * demand.requests,
      perLength,
    };
  }

  #verdictOf(attempt: Attempt, run: Measurement): Verdict {
    const planned = this.#jobOf(attempt).requests;
    const { end, judged, missed } = run.trial!;
    return {
      passed: end === "whole" && shortfallOf(run, this.#court.attainment) === null,
      nearness: Math.max(1 - this.#court.attainment, 1 / planned) * judged / (missed + 1),
      isIdle: inFlight(run) / attempt.config.instances < 0.25,
      reach: judged / planned,
      run,
    };
  }
}

function keyOf({ key, load, slowdown = 1 }: Attempt): string {
  return `${key} ${load} ${slowdown}`;
}
