// Live runs of the workload, at an answer and just above it, and what they prove.
import { observedRun } from "../../fit/observed.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { commonestFailures, failedRequests } from "../../summary/summary.ts";
import type { Load } from "../live_load.ts";
import { pointOf } from "../sweep/cell.ts";
import { briefOf } from "../sweep/live_points.ts";
import type { Measurement } from "../sweep/measurement.ts";
import type { Point } from "../sweep/result.ts";
import { tidy } from "../sweep/search.ts";
import { Witness } from "./agreement.ts";
import { backOffFactor } from "./back_off.ts";
import type { Question } from "./question.ts";
import type { LivePoint } from "./result.ts";
import type { Subject } from "./subject.ts";

export interface LiveTrial {
  readonly point: LivePoint;
  /** Absent if too little of it completed. */
  readonly witness?: Witness;
  /** The share of its requests that ended in an error, and the commonest cause. */
  readonly failedShare: number;
  readonly cause?: string;
}

/** Of a run, against an answer. */
type Place = "at" | "above" | "below" | "again";

/** A simulator agrees with a run if it needs to be no more than this much slower or faster. */
const AGREEMENT = 1.04;
/** A run counts as one at an answer within this factor. */
const NEAR = 1.06;
/** The loads above an answer that are tried, until a short run is expected to show the overload. */
const ABOVE = [1.1, 1.15, 1.2, 1.3, 1.4, 1.5];
/** Of an answer. A further run tells most where it may go either way. */
const SHARES = { below: 0.95, at: 1, again: 1.1 };
export const BELOW_ROUT = 0.9;
const SEEDS = 4;
const LEAST_COMPLETED = 10;
/** A run must send for this many session lengths to bring the server to its load. */
export const LOADED_LENGTHS = 2.5;
const MOST_REQUESTS = 2000;

export class Trials {
  readonly all: LiveTrial[] = [];
  readonly #subject: Subject;
  readonly #question: Question;
  readonly #note: ((message: string) => void) | undefined;

  constructor(subject: Subject, question: Question, note?: (message: string) => void) {
    this.#subject = subject;
    this.#question = question;
    this.#note = note;
  }

  /** The runs in which errors alone cost the attainment. No simulator foresees those. */
  get refused(): LiveTrial[] {
    const allowed = 1 - this.#question.attainment;
    return this.all.filter(({ failedShare, point }) =>
      failedShare > allowed && failedShare * point.injected_requests > 1.5
    );
  }

  /** An answer, or less where the server answered with errors, or drowned unlike its simulator. */
  allowed(answer: number, config: SimulatorConfig): number {
    const { search, attainment } = this.#question;
    const served = this.refused.map(({ point, failedShare }) => {
      const offered = point.injected_requests / point.duration_s * (point.e2e_mean_ms ?? 0) / 1000;
      return tidy(search, point.value! * backOffFactor(offered || 0, failedShare, 1 - attainment));
    });
    const passed = this.all.filter(({ point }) => point.passed).map(({ point }) => point.value!);
    const carried = this.all.filter((trial) =>
      isRout(trial.point) && trial.point.value! > Math.max(0, ...passed) &&
      !this.refused.includes(trial) && !this.#agrees(trial, config)
    ).map(({ point }) => {
      const share = point.responses_per_sec * point.window_s / point.injected_requests;
      const load = point.value! * BELOW_ROUT *
        (point.queue === "growing" ? Math.max(0.25, share) : 1);
      return Math.max(...passed, search.whole ? Math.floor(load) : tidy(search, load));
    });
    return Math.min(answer, ...served, ...carried);
  }

  /** Whether there are runs at an answer and above it, and the simulator agrees with them. */
  bearOut(answer: number, config: SimulatorConfig): boolean {
    const place = this.lacking(answer, config);
    return place !== "at" && place !== "above";
  }

  /** The run that an answer still lacks, if any. `below` and `again` are only wanted if there is time. */
  lacking(answer: number, config: SimulatorConfig): Place | undefined {
    const { max, whole } = this.#question.search;
    const refused = this.refused;
    const holds = (trial: LiveTrial): boolean => {
      const { value, passed } = trial.point;
      if (value! * NEAR < answer || value! > answer * NEAR || refused.includes(trial)) return false;
      // Its requests may have been a hard draw, which the simulator then finds as hard.
      return passed ||
        (trial.failedShare === 0 && this.#agrees(trial, config) && !isRout(trial.point));
    };
    if (!this.all.some(holds)) return "at";
    const furthest = Math.max(answer * ABOVE.at(-1)! * NEAR, whole ? answer + 1 : 0);
    const bounds = (trial: LiveTrial): boolean => {
      const { value, passed } = trial.point;
      if (value! <= answer || value! > furthest) return false;
      return !passed || (value === max && this.#agrees(trial, config));
    };
    if (answer < max && !this.all.some(bounds)) return "above";
    if (!this.all.some((trial) => trial.point.passed && holds(trial))) return "below";
    // A simulator agrees most easily with the runs that it was corrected by.
    return this.all.at(-1)!.point.agrees || refused.length > 0 ? undefined : "again";
  }

  /**
   * Runs the workload at an answer, or as little above it as the simulator expects to fail.
   * @param spanUs For sending, and for the last replies to end.
   */
  async run(
    place: Place,
    answer: Point,
    config: SimulatorConfig,
    spanUs: number,
    signal?: AbortSignal,
  ): Promise<LiveTrial> {
    const { attainment, job } = this.#question;
    const drainUs = Math.min(spanUs / 3, (answer.e2e_p90_ms ?? 0) * 1000);
    const enoughUs = Math.max(MOST_REQUESTS / answer.responses_per_sec, 6 * answer.mean_session_s);
    const stopAtUs = Math.round(Math.min(spanUs - drainUs, enoughUs * 1e6));
    const [value, load, expected] = this.#choose(place, answer.value!, config, stopAtUs);
    this.#note?.(`running live at ${value} for ${Math.round(stopAtUs / 1e6)} s`);
    const scenario = { ...load.scenario, horizonUs: Math.round(spanUs) };
    const sent = await this.#subject.send({ ...load, scenario }, signal);
    const { summary } = sent;
    const witness = summary.completed_requests < LEAST_COMPLETED
      ? undefined
      : new Witness(observedRun(sent.trace()), job.slos!);
    const { slo_attainment, ttft_p99_ms, itl_p99_ms, e2e_p99_ms } = expected;
    const point = {
      ...pointOf(job, value, sent.point, attainment),
      agrees: this.#agrees({ witness }, config),
      simulated: { slo_attainment, ttft_p99_ms, itl_p99_ms, e2e_p99_ms },
    };
    const failedShare = failedRequests(summary) / summary.injected_requests || 0;
    const trial = { point, witness, failedShare, cause: commonestFailures(summary)[0]?.[0] };
    // A run that was stopped is no sample of its load.
    if (signal?.aborted) return trial;
    this.all.push(trial);
    this.#note?.(
      `at ${value}: ${briefOf(point)}; the simulator ${
        point.agrees ? "agrees" : "did not foresee it"
      }`,
    );
    return trial;
  }

  #choose(
    place: Place,
    answer: number,
    config: SimulatorConfig,
    stopAtUs: number,
  ): [value: number, Load, expected: Measurement] {
    const { search, attainment, job } = this.#question;
    const least = search.whole ? answer + 1 : answer;
    const above = (by: number): number =>
      Math.min(search.max, Math.max(least, tidy(search, answer * by)));
    const own = place === "above"
      ? above(ABOVE.at(-1)!)
      : Math.min(search.max, Math.max(search.min, tidy(search, answer * SHARES[place])));
    const values = [...place === "above" ? ABOVE.map(above) : [], ...Array(SEEDS).fill(own)];
    const choices: [number, Load, Point][] = [];
    for (const [at, value] of values.entries()) {
      const seedStep = SEEDS * this.all.length + Math.max(0, at + SEEDS - values.length);
      const load = this.#question.loadAt(value, stopAtUs, seedStep);
      const expected = pointOf(job, value, this.#question.rehearse(config, load), attainment);
      if (place === "above" ? isRout(expected, attainment) : expected.passed) {
        return [value, load, expected];
      }
      choices.push([value, load, expected]);
    }
    return choices.find(([, , { passed }]) => !passed) ?? choices.at(-1)!;
  }

  #agrees({ witness }: Pick<LiveTrial, "witness">, config: SimulatorConfig): boolean {
    return witness !== undefined && witness.offBy(config) <= Math.log(AGREEMENT);
  }
}

/** Whether a run missed by more than one unlucky burst would explain. */
export function isRout(point: Point, attainment = 0.95): boolean {
  const share = point.slo_attainment_floor ?? 0;
  return !point.passed && (point.queue === "growing" || share < attainment - 0.1);
}
