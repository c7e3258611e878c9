// Names, numbers and booleans as people and spreadsheets spell them.

/** A value that cannot be read. The reader that knows its place turns it into an InputError. */
export class BadValue extends Error {}

/** Shows a user's text in a message: quoted, escaped and short. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 57)}...` : text);
}

/** `1 row`, `2 rows`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** What is left of a name without its case, spacing and punctuation: `Input Tokens` → `inputtokens`. */
export function bareName(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** The candidates that look most like `name`, best first; none if nothing comes close. */
export function nearNames(name: string, candidates: Iterable<string>, most = 3): string[] {
  const pairsOf = (text: string): Set<string> => {
    const bare = `^${bareName(text.slice(0, 200))}$`;
    return new Set(Array.from(bare.slice(1), (letter, at) => bare[at] + letter));
  };
  const wanted = pairsOf(name);
  return Array.from(candidates, (candidate) => {
    const pairs = pairsOf(candidate);
    const shared = [...wanted].filter((pair) => pairs.has(pair)).length;
    return { candidate, score: shared / wanted.size + shared / pairs.size };
  })
    .filter(({ score }) => score >= 0.8)
    .sort((a, b) => b.score - a.score)
    .slice(0, most)
    .map(({ candidate }) => candidate);
}

/**
 * Whether a name differs from another by a slip of the pen or a short ending, such as a unit. A name
 * that is merely alike may be another quantity, as `total_tokens` is beside `text_tokens`.
 */
export function isMisspelling(name: string, of: string): boolean {
  const [a, b] = [bareName(name), bareName(of)];
  const shorter = Math.min(a.length, b.length);
  let [start, end] = [0, 0];
  while (start < shorter && a[start] === b[start]) start++;
  while (end < shorter - start && a.at(-1 - end) === b.at(-1 - end)) end++;
  return shorter > 4 && Math.max(a.length, b.length) - start - end <= 2;
}

/** What a reader knows about a number before it sees it. */
export interface NumberHints {
  /** The value is a count, so `1.234` is no plain decimal. */
  readonly whole?: boolean;
  /** Commas separate the cells, so the file does not use decimal commas. */
  readonly commaSeparated?: boolean;
}

const LONGEST_NUMBER = 100;
const PLAIN = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const ONE_GROUP = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = /^([+-]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019_])\d{3}(?:\2\d{3})*)(?:([.,])(\d+))?$/;

/** Reads `76`, `76.0`, `0,5` or `1 234 567`, and refuses what could mean two numbers. */
export function parseNumber(cell: string, hints: NumberHints = {}): number {
  let text = cell.trim().replace(/^\u2212/, "-");
  if (text.length > LONGEST_NUMBER) throw new BadValue(`${quote(cell)} is too long for a number`);
  if (ONE_GROUP.test(text)) {
    const hasComma = text.includes(",");
    if (hasComma && hints.commaSeparated && hints.whole) return Number(text.replace(",", ""));
    if (hasComma || hints.whole) {
      throw new BadValue(
        `${quote(text)} is ambiguous: the mark may separate thousands or decimals; ` +
          "write the number without a thousands separator",
      );
    }
  } else {
    const grouped = GROUPED.exec(text);
    if (grouped && grouped[2] !== grouped[3]) {
      text = `${grouped[1].replaceAll(grouped[2], "")}.${grouped[4] ?? ""}`;
    }
  }
  text = text.replace(",", ".");
  const value = Number(text);
  if (!PLAIN.test(text) || !Number.isFinite(value)) {
    throw new BadValue(`${quote(cell)} is not a number; write it in digits`);
  }
  checkUnrounded(cell, text, value);
  return value;
}

/** Programs write `1e+06` for exactly a million; a spreadsheet writes `1.78E+15` for about that. */
function checkUnrounded(cell: string, text: string, value: number): void {
  const [, fraction = "", letter, exponent] = /(?:\.(\d*))?(e)([+-]?\d+)$/i.exec(text) ?? [];
  if (!letter || Number(exponent) <= fraction.length || fraction.length >= 14) return;
  if (letter === "e" && Math.abs(value) < 1e11) return;
  throw new BadValue(
    `${quote(cell)} has lost digits: a spreadsheet rounded it to scientific notation; ` +
      "use the original file, or format the column as a plain number before saving",
  );
}

/** Checks that `value`, spelled `shown`, lies from 0 to `max`. */
export function checkRange(value: number, shown: string, max = Number.MAX_SAFE_INTEGER): number {
  if (value < 0) throw new BadValue(`${quote(shown)} is negative; use 0 or more`);
  if (value > max) throw new BadValue(`${quote(shown)} is over the limit of ${max}; use less`);
  return value + 0;
}

/** Reads a whole number from 0 to `max`. */
export function parseCount(cell: string, max?: number, commaSeparated = false): number {
  const value = checkRange(parseNumber(cell, { whole: true, commaSeparated }), cell, max);
  if (!Number.isInteger(value)) {
    throw new BadValue(`${quote(cell)} is not a whole number; round it`);
  }
  return value;
}

export function parseBoolean(cell: string): boolean {
  const text = cell.trim();
  if (/^(true|t|yes|y|on|1([.,]0+)?|wahr|vrai|verdadero)$/i.test(text)) return true;
  if (/^(false|f|no|n|off|0([.,]0+)?|falsch|faux|falso)$/i.test(text)) return false;
  throw new BadValue(`${quote(cell)} is not a boolean; write true or false`);
}
