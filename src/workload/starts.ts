// When one client's sessions start.
import type { Prng } from "./prng.ts";
import type { Distribution } from "./sampler.ts";
import { drawWeibull } from "./weibull.ts";

/** The gaps between one client's session starts. */
export interface ClientGaps {
  readonly process: "poisson" | "gamma" | "weibull" | "constant";
  readonly shape: number;
  readonly scaleUs: number;
}

/** A span of time in which a client starts sessions. What it sets replaces the client's own. */
export interface Window {
  readonly startUs: number;
  readonly endUs: number;
  /** How many start in it, over all of a client's copies. The gaps then give only their pattern. */
  readonly sessions?: number;
  readonly gaps?: ClientGaps;
  readonly promptTokens?: Distribution;
  readonly outputTokens?: Distribution;
}

function drawGapUs({ process, shape, scaleUs }: ClientGaps, prng: Prng): number {
  if (process === "constant") return scaleUs;
  if (process === "poisson") return scaleUs * prng.exponential();
  return scaleUs * (process === "gamma" ? prng.gamma(shape) : drawWeibull(shape, prng));
}

/** Starts at the gaps' own rate. Their clock stands still between windows, which do not overlap. */
export function* steadyStarts(
  gaps: ClientGaps,
  windows: readonly Window[],
  prng: Prng,
): Generator<number> {
  let waitUs = drawGapUs(gaps, prng);
  for (const { startUs, endUs } of windows) {
    let us = startUs + waitUs;
    for (; us < endUs; us += drawGapUs(gaps, prng)) yield us;
    waitUs = us - endUs;
  }
}

/** Exactly `count` starts, with their gaps stretched to fill the window. */
export function* countedStarts(
  gaps: ClientGaps,
  { startUs, endUs }: Window,
  count: number,
  prng: Prng,
): Generator<number> {
  const draws = Float64Array.from({ length: count }, () => drawGapUs(gaps, prng));
  const total = draws.reduce((sum, draw) => sum + draw, 0);
  // The gaps go round the window from a random point, so that neither of its ends is favoured.
  let share = prng.next();
  const shares = draws.map((draw) => share = (share + (draw / total || 0)) % 1);
  for (const at of shares.sort()) yield startUs + Math.floor(at * (endUs - startUs));
}

/** Resumes each source when its time is the earliest; at a tie, the first of them. */
export function* inTimeOrder(sources: readonly Iterator<number>[]): Generator<number> {
  const { length } = sources;
  const timesUs = sources.map((source): number => source.next().value ?? Infinity);
  // A tournament: node n holds the winner of nodes 2n and 2n + 1, and the leaves follow.
  const winners = new Int32Array(2 * length).map((_, node) => node - length);
  const replay = (node: number): void => {
    const [a, b] = [winners[2 * node], winners[2 * node + 1]];
    winners[node] = (timesUs[a] - timesUs[b] || a - b) < 0 ? a : b;
  };
  for (let node = length - 1; node > 0; node--) replay(node);
  for (let at = winners[1]; timesUs[at] < Infinity; at = winners[1]) {
    yield timesUs[at];
    timesUs[at] = sources[at].next().value ?? Infinity;
    for (let node = (at + length) >> 1; node > 0; node >>= 1) replay(node);
  }
}
