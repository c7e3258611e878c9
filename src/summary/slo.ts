import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";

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

/** Says whether a row completed within its class's limits. */
export function sloJudge(outcomes: Outcomes, slos: Slos): (row: number) => boolean {
  const limitsByCode = outcomes.sloClass.texts.map((name) => limitsFor(slos, name));
  return (row) =>
    outcomes.fate.get(row) === COMPLETED && withinLimits(
      limitsByCode[outcomes.sloClass.code(row)],
      outcomes.ttftUs.get(row),
      outcomes.meanItlUs(row),
      outcomes.e2eUs.get(row),
    );
}

/** Whether a completed request's latencies meet the limits. */
export function withinLimits(
  limits: SloLimits,
  ttftUs: number,
  itlUs: number,
  e2eUs: number,
): boolean {
  const { ttft = Infinity, itl = Infinity, e2e = Infinity } = limits;
  // A reply that was not streamed shows its first token at its end.
  return (ttftUs < 0 ? e2eUs : ttftUs) <= ttft && itlUs <= itl && e2eUs <= e2e;
}
