// What a user can say about a file that the file does not say itself.
import { BadValue, bareName, quote } from "./spelling.ts";

/** Microseconds in each unit that a numeric time can have. */
export const TIME_UNITS_US = { s: 1e6, ms: 1e3, us: 1, ns: 1e-3 } as const;
export type TimeUnit = keyof typeof TIME_UNITS_US;
export const TIME_UNITS = Object.keys(TIME_UNITS_US) as TimeUnit[];

/** What a column of a table can stand for. */
export const ROLES = [
  "time",
  "input",
  "output",
  "session",
  "round",
  "first_token",
  "end",
  "ttft",
  "latency",
  "cached",
  "model",
  "tenant",
  "class",
  "status",
  "hashes",
  "prefix_group",
  "prefix",
  "think",
  "wait_after",
] as const;
export type Role = typeof ROLES[number];

/** A column's name or dotted path by its role. `a+b` adds two counts, and `none` turns a role off. */
export type ColumnMap = { readonly [R in Role]?: string };

/** Plain data, so that an event log can store it and read the same trace again. */
export interface ReadOptions {
  /** The tokens in a block of `hash_ids`, in place of what the format or the file says. */
  readonly hashBlockTokens?: number;
  /** Reads the file as a table with these columns, and the common names for the rest. */
  readonly columns?: ColumnMap;
  /** The unit of numeric times, in place of what the format or a column's name says. */
  readonly timeUnit?: TimeUnit;
  /** Which of a file's benchmarks to read, from 1. */
  readonly benchmark?: number;
  /** The files are parts of one trace: they share a clock, sessions and hash ids. */
  readonly parts?: boolean;
}

/** The options of reading among other data, and nothing else. */
export function readOptionsOf(
  { hashBlockTokens, columns, timeUnit, benchmark, parts }: ReadOptions,
): ReadOptions {
  return { hashBlockTokens, columns, timeUnit, benchmark, parts };
}

/** Reads `time=created_at,input=usage.prompt_tokens`. Throws {@link BadValue}. */
export function parseColumns(text: string): ColumnMap {
  const columns: { [R in Role]?: string } = {};
  // A comma belongs to a column's name unless a role follows it.
  for (const pair of text.split(/,(?=[\w\s-]+=)/)) {
    const at = pair.indexOf("=");
    const name = pair.slice(at + 1).trim();
    if (at < 1 || name === "") throw new BadValue(`expected ROLE=COLUMN, and got ${quote(pair)}`);
    const role = ROLES.find((role) => bareName(role) === bareName(pair.slice(0, at)));
    if (!role) {
      throw new BadValue(`${quote(pair.slice(0, at))} is no role; use ${ROLES.join(", ")}`);
    }
    if (role in columns) throw new BadValue(`${role} is given twice; keep one`);
    columns[role] = name;
  }
  return columns;
}
