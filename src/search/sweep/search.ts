// Bracketing and bisection, as a pure function of the points so far. That is what lets threads
// guess ahead, and a stopped sweep resume, without changing the answer.

/** What a search needs to know of a point. */
export interface Probe {
  readonly value: number;
  readonly passed: boolean;
  /** The server was so nearly idle that an easier point would fare no better. */
  readonly idle: boolean;
}

export interface SearchRange {
  readonly start: number;
  readonly min: number;
  readonly max: number;
  /** Only whole numbers are tried. */
  readonly whole: boolean;
  /** The lowest value that passes is wanted, as with instances, and not the highest. */
  readonly lowest: boolean;
  /** The factor between values until one has passed and one has failed. */
  readonly stride: number;
  /** The search ends when a value within this share of the answer has failed. */
  readonly precision: number;
  /** The answer is not tried again a margin further on. */
  readonly isRough?: boolean;
}

/** Near the limit, chance decides single points. An answer stands once this much more fails too. */
const MARGIN = 1.05;

/** The hardest point that passed, and the nearest harder one, which therefore failed. */
export function bracketOf<P extends Probe>(
  { lowest }: Pick<SearchRange, "lowest">,
  probes: readonly P[],
): { best: P | undefined; beyond: P | undefined } {
  const easiestFirst = probes.toSorted((a, b) => lowest ? b.value - a.value : a.value - b.value);
  const at = easiestFirst.findLastIndex((probe) => probe.passed);
  return { best: easiestFirst[at], beyond: easiestFirst[at + 1] };
}

/** The value to try next, or undefined when the search is over. */
export function nextValue(range: SearchRange, probes: readonly Probe[]): number | undefined {
  const { best, beyond } = bracketOf(range, probes);
  const harder = range.lowest ? 1 / range.stride : range.stride;
  const untried = (value: number): number | undefined => {
    const bounded = Math.min(range.max, Math.max(range.min, value));
    return probes.some((probe) => probe.value === bounded) ? undefined : bounded;
  };
  if (!best && !beyond) return untried(range.start);
  if (!best) return beyond!.idle ? undefined : untried(tidy(range, beyond!.value / harder));
  if (!beyond) return untried(tidy(range, best.value * harder));
  const gap = Math.max(best.value, beyond.value) / Math.min(best.value, beyond.value) - 1;
  const middle = gap > range.precision
    ? untried(tidy(range, Math.sqrt(best.value * beyond.value)))
    : undefined;
  const needsMargin = !range.lowest && !range.isRough && 1 + range.precision < MARGIN;
  if (middle !== undefined || !needsMargin) return middle;
  const more = Number((best.value * MARGIN).toPrecision(12));
  return untried(range.whole ? Math.ceil(more) : more);
}

/** The next value, then those that may follow it, the soonest first: at most `count` in all. */
export function likelyValues(
  range: SearchRange,
  probes: readonly Probe[],
  count: number,
): number[] {
  const values = new Set<number>();
  const futures = [probes];
  for (let at = 0; at < futures.length && at < 4 * count && values.size < count; at++) {
    const value = nextValue(range, futures[at]);
    if (value === undefined) continue;
    values.add(value);
    for (const passed of [true, false]) {
      futures.push([...futures[at], { value, passed, idle: false }]);
    }
  }
  return [...values];
}

/** Rounds to as few digits as the precision allows, so that an answer can be typed. */
export function tidy(
  { whole, precision }: Pick<SearchRange, "whole" | "precision">,
  value: number,
): number {
  if (whole) return Math.round(value);
  return Number(value.toPrecision(Math.max(3, Math.ceil(1 - Math.log10(precision)))));
}
