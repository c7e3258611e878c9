// How far `physical` has been from real servers. scripts/tune.ts writes accuracy.json.
import MEASURED from "./accuracy.json" with { type: "json" };
import { familyOf, type Model } from "./layers.ts";

/** Errors in the time per output token, as shares. */
export interface FamilyError {
  readonly runs: number;
  readonly median: number;
  readonly p90: number;
}

const FAMILIES: Readonly<Record<string, FamilyError | undefined>> = MEASURED.families;

/** Undefined if no measured run has this model's kinds of layer. */
export function measuredError(model: Model): FamilyError | undefined {
  return FAMILIES[familyOf(model)];
}

/** The median error of the model's family or, for one that is not measured, the p90 of models left out. */
export function typicalError(model: Model, ranks = 1): number {
  // No run of vLLM with ranks that share experts has been measured.
  const measured = ranks > 1 && model.experts > 1 ? undefined : measuredError(model);
  return measured?.median ?? MEASURED.unmeasured;
}

export function unmeasuredCaveats(model: Model): string[] {
  if (measuredError(model)) return [];
  return [
    `no measurement covers the family of ${model.name} (layers: ` +
    `${familyOf(model).replaceAll("+", ", ")}), so its latencies rest on theory and may be off ` +
    `by ${
      Math.round(100 * MEASURED.unmeasured)
    } % or more; \`replay fit\` can learn a real server's`,
  ];
}
