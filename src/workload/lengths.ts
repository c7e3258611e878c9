// The lengths of a made-up workload: what the user chose, completed by defaults that give way.
import { InputError } from "../errors.ts";
import { LIMITS } from "../trace/limits.ts";
import { DEFAULT_LENGTHS, type Lengths, PRESETS } from "./presets.ts";

export const SIDES = ["prompt", "output"] as const;
export type Side = typeof SIDES[number];

/** What was chosen of each side, on top of a preset or the defaults. */
export type LengthChoices = Record<Side, Partial<Lengths>> & { readonly preset?: string };

/**
 * The lengths of prompts and replies.
 * @param roomTokens What a prompt and its reply may come to. Only parts that were not chosen shrink
 *   to fit it, so lengths that were asked for are sent even if the server will refuse them.
 */
export function lengthsOf(choices: LengthChoices, roomTokens = Infinity): Record<Side, Lengths> {
  const both = bySide((side) => completed(choices, side));
  const fits = both.prompt.max + both.output.max <= roomTokens;
  return fits ? both : shrunk(choices, both, roomTokens) ?? both;
}

function bySide<T>(make: (side: Side) => T): Record<Side, T> {
  return { prompt: make("prompt"), output: make("output") };
}

/** The defaults give way to what is given, so that clamping does not move a chosen mean. */
function completed(choices: LengthChoices, side: Side): Lengths {
  const { mean: given, min: least, max: most, stdev: spread } = choices[side];
  const usual = choices.preset === undefined ? DEFAULT_LENGTHS : PRESETS[choices.preset][side];
  const isUsual = (least ?? 0) <= usual.mean && usual.mean <= (most ?? Infinity);
  const mean = given ?? (isUsual ? usual.mean : ((least ?? 1) + (most ?? 2 * least!)) / 2);
  const stdev = spread ?? Math.min(usual.stdev, mean / 2);
  const min = least ?? Math.min(usual.min, Math.floor(mean));
  const roomy = mean === usual.mean && stdev === usual.stdev ? 0 : mean + 6 * stdev;
  const max = most ?? Math.min(LIMITS.tokensPerRequest, Math.max(usual.max, roomy));
  if (min <= mean && mean <= max) return { mean, stdev, min, max };
  throw new InputError(
    `--${side}-tokens ${mean} is not between --${side}-tokens-min ${min} and ` +
      `--${side}-tokens-max ${max}; change one of them`,
  );
}

/** Undefined if what was chosen leaves no room. */
function shrunk(
  choices: LengthChoices,
  both: Record<Side, Lengths>,
  roomTokens: number,
): Record<Side, Lengths> | undefined {
  const sum = (of: (side: Side) => number): number => of("prompt") + of("output");
  const isFree = bySide((side) => (choices[side].mean ?? choices.preset) === undefined);
  const floorOf = (side: Side): number => isFree[side] ? both[side].min : both[side].mean;
  const spare = roomTokens - sum(floorOf);
  if (spare < 0) return undefined;
  // A mean needs two deviations above it, or clamping would pull it down.
  const wanted = bySide((side) =>
    Math.min(both[side].max, both[side].mean + 2 * both[side].stdev) - floorOf(side)
  );
  const share = spare / Math.max(1, sum((side) => wanted[side]));
  return bySide((side) => {
    const { mean, stdev, min, max } = both[side];
    const top = choices[side].max ??
      Math.min(max, floorOf(side) + Math.floor(wanted[side] * share));
    if (share >= 1 || top === max) return { mean, stdev, min, max: top };
    const middle = isFree[side] ? Math.min(mean, (min + top) / 2) : mean;
    const spread = choices[side].stdev ?? Math.min(stdev, (top - middle) / 2);
    return { mean: middle, stdev: spread, min, max: top };
  });
}
