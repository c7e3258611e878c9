// From a server to the highest load at which it meets an SLO: probe it, fit a simulator to it, search
// in that, and hold the answer to live runs.
import { inSlices } from "../../fit/fit_traces.ts";
import type { FittedProfile } from "../../fit/outcome.ts";
import type { Voice } from "../../fit/profiled.ts";
import type { SimulatorOptions } from "../../sim/config.ts";
import type { Trace } from "../../trace/trace.ts";
import { keepingWarnings } from "../sweep/findings.ts";
import type { SearchKind } from "../sweep/job.ts";
import { type CellSettings, DEFAULT_ATTAINMENT, planCell, searchKindFor } from "../sweep/plan.ts";
import { conclude } from "./conclusion.ts";
import { Estimate } from "./estimate.ts";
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
/** After the last run come a fit and a search with its range: this many times the first fit and search. */
const THINKING_RESERVE = 2.2;

export async function capacity(
  trace: Trace,
  subject: Subject,
  options: CapacityOptions,
): Promise<{ result: CapacityResult; profile?: FittedProfile }> {
  const { budgetUs = DEFAULT_BUDGET_US, attainment = DEFAULT_ATTAINMENT, max, signal, note } =
    options;
  const { warnings, warn } = keepingWarnings(options.warn);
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

  let thinkingUs = 0;
  const estimate = async (): Promise<Estimate> => {
    const startUs = subject.nowUs();
    const next = await Estimate.of(twin, question, prober.runs, trials.all);
    thinkingUs = subject.nowUs() - startUs;
    note?.(`the simulator's answer is ${next.best?.value ?? "that no load meets the SLO"}`);
    return next;
  };
  let now = await estimate();
  for (;;) {
    const { best, config } = now;
    const value = trials.allowed(best?.value ?? 0, config);
    const place = value > 0 && trials.lacking(value, config);
    const leftUs = budgetUs - subject.nowUs() - THINKING_RESERVE * thinkingUs;
    const spanUs = spanOf(leftUs, trials.all.length, (best?.mean_session_s ?? 0) * 1e6);
    if (place && spanUs >= LEAST_RUN_US && trials.all.length < MOST_RUNS && !signal?.aborted) {
      const { point } = await trials.run(place, { ...best!, value }, config, spanUs, signal);
      if (point.agrees) continue;
    } else if (now.trials.length === trials.all.length) break;
    if (now.trials.length < trials.all.length) now = await estimate();
  }

  const profile = now.profile(twin, start, table.source);
  const cell = await now.search(question, profile);
  const value = trials.allowed(cell.answer ?? 0, now.config);
  const isProven = value > 0 && trials.bearOut(value, now.config);
  const isStopped = signal?.aborted === true;
  const verdict = conclude({ cell, value, isProven, isStopped, trials, question }, warn);
  profile.caveats!.forEach(warn);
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
