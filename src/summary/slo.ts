// Latency limits, and whether a request kept to them.
import type { Outcomes } from "../engine/outcomes.ts";
import { COMPLETED, isCut, type Timings } from "../engine/timings.ts";
import { BLANK } from "../trace/record.ts";

export const SLO_METRICS = ["ttft", "itl", "e2e"] as const;

/** Limits in microseconds. `itl` bounds a request's mean gap between tokens. */
export type SloLimits = { readonly [Metric in typeof SLO_METRICS[number]]?: number };

/** Limits for every request, and for classes by their lower-case names, which take precedence. */
export interface Slos {
  readonly all: SloLimits;
  readonly byClass: readonly (readonly [name: string, limits: SloLimits])[];
}

/** What a request without an `slo_class` is called in outputs and in flags. */
export const DEFAULT_CLASS = "default";

export function limitsFor(slos: Slos, sloClass: string): SloLimits {
  const name = sloClass.toLowerCase() || DEFAULT_CLASS;
  return { ...slos.all, ...slos.byClass.find(([other]) => other === name)?.[1] };
}

/** Gives the limits of a row's class. */
export function limitsByRow({ sloClass }: Outcomes, slos: Slos): (row: number) => SloLimits {
  const limitsByCode = sloClass.texts.map((name) => limitsFor(slos, name));
  return (row) => limitsByCode[sloClass.code(row)];
}

/** `undecided`: cut while within its limits. `unjudged`: a limit is on what was not measured. */
export type Verdict = "met" | "missed" | "undecided" | "unjudged";

/** For a row that fell due. Time in which the client held it back counts, as a user would wait. */
export function verdictOf(limits: SloLimits, timings: Timings, row: number): Verdict {
  const { ttft = Infinity, itl = Infinity, e2e = Infinity } = limits;
  const fate = timings.fate.get(row);
  if (fate !== COMPLETED && !isCut(fate)) return "missed";
  const heldUs = Math.max(0, timings.lagUs.get(row));
  const ttftUs = timings.ttftUs.get(row);
  const e2eUs = timings.e2eUs.get(row);
  const tokens = timings.generatedTokens.get(row);
  if (heldUs + e2eUs > e2e || heldUs + Math.max(0, ttftUs) > ttft) return "missed";
  // A first token that was not seen came no later than the end.
  const mayBeLate = ttftUs === BLANK && heldUs + e2eUs > ttft;
  if (fate === COMPLETED) {
    const itlUs = timings.meanItlUs(row);
    if (itlUs > itl) return "missed";
    return mayBeLate || (itlUs === BLANK && tokens > 1 && itl < Infinity) ? "unjudged" : "met";
  }
  const earlyTokens = timings.firstChunkTokens.get(row);
  if (earlyTokens === BLANK) return "undecided";
  // Even if all the rest came at once, its mean gap would be over the limit.
  const gaps = tokens + timings.owedTokens.get(row) - earlyTokens;
  const isSlow = ttftUs !== BLANK && gaps > 0 && e2eUs - ttftUs > itl * gaps;
  return mayBeLate || isSlow ? "missed" : "undecided";
}

/** Whether latencies meet the limits. One that is negative was not measured, and meets none. */
export function withinLimits(
  limits: SloLimits,
  ttftUs: number,
  itlUs: number,
  e2eUs: number,
): boolean {
  const { ttft = Infinity, itl = Infinity, e2e = Infinity } = limits;
  return (ttftUs < 0 ? e2eUs : ttftUs) <= ttft && (itlUs < 0 ? Infinity : itlUs) <= itl &&
    e2eUs <= e2e;
}
