import type { Prng } from "./prng.ts";

export const ARRIVAL_KINDS = ["poisson", "gamma", "fixed"] as const;

/** How the gaps between starts vary. A higher gamma `shape` is steadier; 1 is Poisson. */
export type ArrivalProcess =
  | { readonly kind: "poisson" | "fixed" }
  | { readonly kind: "gamma"; readonly shape: number };

/** The next gap, in units of the mean gap. It is never capped, since that would bias the rate. */
export function nextGap(process: ArrivalProcess, prng: Prng): number {
  if (process.kind === "gamma") return prng.gamma(process.shape) / process.shape;
  return process.kind === "poisson" ? prng.exponential() : 1;
}

/** The standard deviation of a gap over its mean. */
export function gapVariation(process: ArrivalProcess): number {
  if (process.kind === "gamma") return 1 / Math.sqrt(process.shape);
  return process.kind === "poisson" ? 1 : 0;
}
