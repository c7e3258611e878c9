// Parsers of flag values. Each throws BadValue with what it expected.
import { BadValue, parseNumber, quote } from "../trace/spelling.ts";

/** `words` are all the values, where they are few. */
export type Parser<T> = ((text: string) => T) & { readonly words?: readonly string[] };

/** The longest time that a flag may give: over two years. */
const LONGEST_US = 2 ** 46;

const UNITS_US: Record<string, number> = {
  ns: 0.001,
  us: 1,
  "µs": 1,
  ms: 1e3,
  s: 1e6,
  m: 60e6,
  min: 60e6,
  h: 3600e6,
  d: 86400e6,
};

export function numberIn(min: number, max: number): Parser<number> {
  return (text) => {
    const value = parseNumber(text);
    if (value >= min && value <= max) return value;
    throw new BadValue(`expected a number from ${min} to ${max}`);
  };
}

export function wholeIn(min: number, max = 2 ** 31 - 1): Parser<number> {
  return (text) => {
    const value = parseNumber(text, { whole: true, commaSeparated: true });
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw new BadValue(`expected a whole number from ${min} to ${max}`);
  };
}

/** A rate, a speed or a shape. */
export const positive: Parser<number> = numberIn(1e-6, 1e9);

export function oneOf<const T extends string>(words: readonly T[]): Parser<T> {
  const parse = (text: string): T => {
    const word = words.find((word) => word === text.trim().toLowerCase());
    if (word !== undefined) return word;
    throw new BadValue(`expected one of ${words.join(", ")}`);
  };
  return Object.assign(parse, { words });
}

/**
 * A time such as `500ms`, `1.5s` or `1h30m`, as whole microseconds.
 * @param bareUnit The unit of a number that has none. Without it, one is needed.
 */
export function durationUs(bareUnit?: "us" | "ms" | "s"): Parser<number> {
  return (text) => {
    const bare = text.trim().toLowerCase();
    const spelled = /^[\d.]+(e\+?\d+)?$/.test(bare)
      ? bare + (bareUnit ?? (+bare ? "" : "s"))
      : bare;
    const part = /([\d.]+(?:e\+?\d+)?)\s*(ns|us|µs|ms|min|s|m|h|d)\s*/gy;
    const parts = [...spelled.matchAll(part)];
    const us = parts.reduce((sum, [, count, unit]) => sum + Number(count) * UNITS_US[unit], 0);
    const isWhole = parts.length > 0 && parts.map(([all]) => all).join("") === spelled;
    if (!isWhole || Number.isNaN(us)) {
      throw new BadValue("expected a time of 0 or more with its unit, such as 500ms, 2s or 10m");
    }
    if (us > 0 && Math.round(us) === 0) throw new BadValue("expected 0, or at least 1 µs");
    // BLIS's scripts pass the largest 64-bit integer to mean "never".
    return Math.min(Math.round(us), LONGEST_US);
  };
}

export function listOf<T>(parse: Parser<T>, least = 1, most = Infinity): Parser<T[]> {
  return (text) => {
    const values = text.split(",").map((item) => parse(item.trim()));
    if (values.length >= least && values.length <= most) return values;
    const count = least === most ? least : `${least} to ${most}`;
    throw new BadValue(`expected ${count} values with commas between them`);
  };
}

/** Splits `a=1,b=2`. */
export function pairsOf(text: string, separator: string): [key: string, value: string][] {
  const pairs = text.split(",").map((item): [string, string] => {
    const at = item.lastIndexOf(separator);
    if (at < 1) throw new BadValue(`expected NAME${separator}VALUE, and got ${quote(item)}`);
    return [item.slice(0, at).trim().toLowerCase(), item.slice(at + 1).trim()];
  });
  if (new Set(pairs.map(([key]) => key)).size === pairs.length) return pairs;
  throw new BadValue("a name is given twice; keep one");
}
