// From a server to the highest load at which it meets an SLO: probe it, fit a simulator to it, search
// in that, and hold the answer to live runs.
import type { Fit } from "../../fit/fit.ts";
import { doubtOf } from "../../fit/doubt.ts";
import { inSlices } from "../../fit/fit_traces.ts";
import type { ObservedRun } from "../../fit/observed.ts";
import { type FittedProfile, profileOf } from "../../fit/outcome.ts";
import type { Voice } from "../../fit/profiled.ts";
import type { SimulatorConfig, SimulatorOptions } from "../../sim/config.ts";
import type { Trace } from "../../trace/trace.ts";
import { slowedConfig } from "../slowed.ts";
import type { SearchKind } from "../sweep/job.ts";
import { type CellSettings, DEFAULT_ATTAINMENT, planCell, searchKindFor } from "../sweep/plan.ts";
import type { Point } from "../sweep/result.ts";
import { tidy } from "../sweep/search.ts";
import { slowdownFor, type Witness } from "./agreement.ts";
import { conclude } from "./conclusion.ts";
import { Prober } from "./probes.ts";
import { Question } from "./question.ts";
import { CAPACITY_FORMAT, CAPACITY_VERSION, type CapacityResult } from "./result.ts";
import { startingPoint } from "./start.ts";
import type { Subject } from "./subject.ts";
import { Survey } from "./survey.ts";
import { Trials } from "./trials.ts";
import { Twin } from "./twin.ts";

export interface CapacityOptions extends Omit<CellSettings, "simulator" | "live">, Voice {
  /** Default: of what the traffic goes by, else the rate. */
  readonly search?: Exclude<SearchKind, "instances">;
  readonly attainment?: number;
  /** No load is sent above this. */
  readonly max?: number;
  /** For the whole search. */
  readonly budgetUs?: number;
  /** The requests of each simulated point. More narrow the range, and take longer. */
  readonly pointRequests?: number;
  /** What is known of the server already. It is not probed for. */
  readonly simulator?: SimulatorOptions;
  /** Ends the sending. The result is then of what had been learned. */
  readonly signal?: AbortSignal;
}

export const DEFAULT_BUDGET_US = 300e6;
/** The share of the time left that each run takes: at the answer, above it, and any after those. */
const RUN_SHARES = [0.27, 0.37, 0.5];
const MOST_RUNS = 8;
const LEAST_RUN_US = 2e6;
/** Runs this far from the answer, as a natural logarithm, say little about it. */
const REACH = 0.5;
/** After errors, the next load is this share of what the server did serve. */
const BACK_OFF = 0.85;

/** A simulator that has been fitted to all so far. */
interface Estimate {
  readonly fit: Fit;
  readonly runs: readonly ObservedRun[];
  readonly config: SimulatorConfig;
}

export async function capacity(
  trace: Trace,
  subject: Subject,
  options: CapacityOptions,
): Promise<{ result: CapacityResult; profile?: FittedProfile }> {
  const { budgetUs = DEFAULT_BUDGET_US, attainment = DEFAULT_ATTAINMENT, max, signal, note } =
    options;
  const warnings = new Set<string>();
  const warn = (message: string): void => {
    if (!warnings.has(message)) options.warn?.(message);
    warnings.add(message);
  };
  const start = startingPoint(subject, options.simulator ?? {});
  const kind = options.search ?? searchKindFor(options.scenario?.traffic);
  const settings = { ...options, simulator: start.config };
  const planned = await planCell(trace, settings, kind, { max }, warn);
  const question = new Question(trace, planned, attainment, options.pointRequests);
  note?.(
    `measuring ${subject.facts.model} at ${subject.name} for up to ${budgetUs / 1e6} s; this ` +
      (max === undefined
        ? "briefly overloads the server, so cap it with --max if others use it"
        : `may briefly overload the server, at loads up to ${max}`),
  );
  start.caveats.forEach(warn);

  const twin = new Twin(start.config, start.known, inSlices({}));
  const { sessions, table } = trace;
  const mostRate = kind === "rate" && max ? max * table.length / sessions.count : Infinity;
  const prober = new Prober(subject, { budgetUs, mostRate, signal, note });
  const survey = new Survey(subject, prober, twin, question, { budgetUs, isCapped: !!max, signal });
  const trials = new Trials(subject, question, note);
  const witnessesNear = (answer: number): [Witness, number][] =>
    trials.all.flatMap(({ witness, point }): [Witness, number][] =>
      witness ? [[witness, Math.exp(-((Math.log(point.value! / answer) / REACH) ** 2))]] : []
    );

  let thinkingUs = 0;
  const estimate = async (): Promise<Estimate> => {
    const startUs = subject.nowUs();
    const runs = [...prober.runs, ...trials.all.flatMap(({ witness }) => witness?.run ?? [])];
    const fit = await twin.fit(runs);
    let { config } = twin;
    // The fit explains the usual request. The answer turns on the worst ones, near the limit.
    if (trials.all.length > 0) {
      const near = await question.roughAnswer(config) || trials.all.at(-1)!.point.value!;
      config = slowedConfig(twin.config, slowdownFor(twin.config, witnessesNear(near)));
    }
    thinkingUs = subject.nowUs() - startUs;
    return { fit: { ...fit, instance: config.instance }, runs, config };
  };
  const answerOf = async ({ config }: Estimate): Promise<Point | undefined> => {
    const startUs = subject.nowUs();
    const point = await question.answer(config);
    // The last search also finds a range, which takes several such.
    thinkingUs += 3 * (subject.nowUs() - startUs);
    note?.(`the simulator's answer is ${point?.value ?? "that no load meets the SLO"}`);
    return point;
  };
  /** The simulator's answer, or less where the server answered with errors. */
  const targetOf = (answer: number | null): number => {
    const served = trials.refused.map(({ point, failedShare }) =>
      tidy(question.search, point.value! * Math.max(0.25, 1 - failedShare) * BACK_OFF)
    );
    return Math.min(answer ?? 0, ...served);
  };

  const about = {
    format: CAPACITY_FORMAT,
    version: CAPACITY_VERSION,
    trace: table.source,
    server: subject.name,
    model: subject.facts.model,
    search: kind,
    attainment,
    slo: question.job.slos!,
  } as const;
  const records = (): Pick<CapacityResult, "runs" | "probes" | "elapsed_s" | "warnings"> => ({
    runs: trials.all.map(({ point }) => point),
    probes: prober.records,
    elapsed_s: Number((subject.nowUs() / 1e6).toFixed(1)),
    warnings: [...warnings],
  });
  if (!await survey.run()) {
    return { result: { ...about, ...conclude(undefined), limits: {}, fit: null, ...records() } };
  }

  let now = await estimate();
  let [best, fitted] = [await answerOf(now), 0];
  while (best && !signal?.aborted && trials.all.length < MOST_RUNS) {
    const value = targetOf(best.value);
    const place = value > 0 && trials.lacking(value, now.config);
    const leftUs = budgetUs - subject.nowUs() - 1.5 * thinkingUs;
    const spanUs = spanOf(leftUs, trials.all.length, best.mean_session_s * 1e6);
    if (!place || spanUs < LEAST_RUN_US) break;
    const { point } = await trials.run(place, { ...best, value }, now.config, spanUs, signal);
    if (point.agrees || signal?.aborted) continue;
    [now, fitted] = [await estimate(), trials.all.length];
    best = await answerOf(now);
  }
  if (fitted < trials.all.length) now = await estimate();

  const { config, runs } = now;
  const { caveats, ...fit } = profileOf(now.fit, runs, config, start.names, twin.recorded);
  const profile = {
    ...fit,
    caveats: [...start.caveats, ...caveats ?? []],
    fit: { ...fit.fit, traces: [`probes and live runs of ${table.source}`] },
  };
  const doubt = doubtOf(profile, {});
  // Each run by itself points to a speed, and those near the answer bound it.
  const misses = witnessesNear(targetOf(best?.value ?? 0) || 1)
    .map(([witness, weight]) => weight * Math.abs(Math.log(slowdownFor(config, [[witness, 1]]))));
  const error = Math.max(doubt.error, ...misses);
  const doubted = { ...config, seen: profile.seen, doubt: { ...doubt, error, source: "the fit" } };
  const cell = await question.fullAnswer(doubted);
  const value = targetOf(cell.answer);
  const isProven = value > 0 && !trials.lacking(value, config);
  const verdict = conclude({
    cell,
    value,
    isProven,
    trials,
    question,
    isStopped: !!signal?.aborted,
  }, warn);
  profile.caveats.forEach(warn);
  const heldOut = profile.fit.held_out.requests > 0 ? profile.fit.held_out : null;
  return {
    result: { ...about, ...verdict, limits: twin.recorded, fit: heldOut, ...records() },
    profile,
  };
}

/** How long the next run may take. Long sessions get what they need, even if fewer runs fit. */
function spanOf(leftUs: number, done: number, sessionUs: number): number {
  const share = RUN_SHARES[done] ?? (leftUs < 60e6 ? 1 : 0.5);
  const spanUs = Math.max(
    share * leftUs,
    Math.min(5 * sessionUs, done === 0 ? leftUs / 2 : leftUs),
  );
  return done >= 2 && spanUs < 2 * sessionUs ? 0 : spanUs;
}
