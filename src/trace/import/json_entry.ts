import { InputError } from "../../errors.ts";
import { LIMITS } from "../limits.ts";
import { BadValue, bareName, checkRange, parseNumber, quote } from "../spelling.ts";
import { momentParser } from "./dates.ts";
import { parseJsonExactly } from "./json_text.ts";

type Fields = Record<string, unknown>;

const parseMoment = momentParser();
const bareKeys = new Map<string, string>();

export function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** One JSON object of a foreign trace. Its getters check a value and name its place. */
export class JsonEntry {
  /** The line that it starts on, or 0 in a file without lines. */
  readonly line: number;
  /** As they were parsed, for a format whose keys are written by a program. */
  readonly fields: Fields;
  readonly #source: string;
  readonly #path: string;
  /** Gives the object with the digits of long numbers, which cost a second parse. */
  #exactly: (() => unknown) | undefined;
  #exact: unknown;
  #size = 0;

  constructor(value: unknown, source: string, line: number, path = "") {
    this.line = line;
    this.#source = source;
    this.#path = path;
    if (!isObject(value)) throw this.error("", "expected a JSON object; write one request in each");
    this.fields = value;
  }

  static parsed(value: unknown, text: string, source: string, line: number, path = ""): JsonEntry {
    const entry = new JsonEntry(value, source, line, path);
    entry.#exactly = () => parseJsonExactly(text);
    entry.#size = text.length;
    return entry;
  }

  /** The length of its text. */
  get size(): number {
    return this.#size;
  }

  /** The value of a key or a dotted path, in any case or spacing. Null counts as missing. */
  get(key: string): unknown {
    return this.fields[key] === null ? undefined : lookUp(this.fields, key) ?? undefined;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  /** The first of some keys that it has. */
  firstOf(...keys: string[]): string | undefined {
    return keys.find((key) => this.has(key));
  }

  tokens(key: string): number {
    const value = this.#number(key, LIMITS.tokensPerRequest, true);
    if (!Number.isInteger(value)) throw this.error(key, `${value} is not a whole number; round it`);
    return value;
  }

  /** The count under the first of some keys that it has. */
  someTokens(...keys: string[]): number | undefined {
    const key = this.firstOf(...keys);
    return key === undefined ? undefined : this.tokens(key);
  }

  /** A number of 0 or more. */
  amount(key: string): number {
    return this.#number(key, Number.MAX_VALUE);
  }

  /** A moment given in units of `unitUs`, as whole microseconds. */
  timeUs(key: string, unitUs: number): number {
    return Math.round(this.#number(key, Math.floor(Number.MAX_SAFE_INTEGER / unitUs)) * unitUs);
  }

  /** A wait that may be missing. A negative one is 0. */
  waitUs(key: string, unitUs: number): number | undefined {
    const value = this.get(key);
    if (value === undefined) return undefined;
    return Number(typeof value === "object" ? NaN : value) < 0 ? 0 : this.timeUs(key, unitUs);
  }

  /** An ISO date and time, as Unix microseconds. */
  dateUs(key: string): number {
    const value = this.#require(key);
    try {
      const moment = typeof value === "string" ? parseMoment(value) : undefined;
      if (moment && moment.dayFirstUs === moment.monthFirstUs) return moment.dayFirstUs;
      throw new BadValue("expected a date such as 2023-11-16T18:15:46.68Z");
    } catch (error) {
      throw error instanceof BadValue ? this.error(key, error.message) : error;
    }
  }

  /** A name or number that identifies something, as text. */
  id(key: string): string {
    const value = this.#require(key);
    return this.#idOf(isRounded(value) ? this.#exactValue(key) : value, key);
  }

  /** The id under the first of some keys that it has, else "". */
  someId(...keys: string[]): string {
    const key = this.firstOf(...keys);
    return key === undefined ? "" : this.id(key);
  }

  /** A list of such ids; none if the key is missing. */
  ids(key: string): (string | number)[] {
    const ids = this.list(key);
    let at = 0;
    while (at < ids.length && typeof ids[at] === "number" && !isRounded(ids[at])) at++;
    if (at === ids.length) return ids as number[];
    const exact = ids.some(isRounded) ? this.#exactValue(key) as unknown[] : ids;
    return exact.map((id) => this.#idOf(id, key));
  }

  /** A list of block hashes as the `hash_ids` column holds them. */
  hashIds(key = "hash_ids"): string {
    const ids = this.ids(key);
    if (typeof ids[0] !== "string") return ids.join(" ");
    return ids.map((id) => encodeURI(id as string) || "-").join(" ");
  }

  /** Empty if the key is missing. */
  list(key: string): unknown[] {
    const value = this.get(key) ?? [];
    if (!Array.isArray(value)) throw this.error(key, "expected a list; put it in brackets");
    return value;
  }

  child(key: string): JsonEntry {
    return this.#inner(this.#require(key), this.#pathTo(key), () => this.#exactValue(key));
  }

  children(key: string): JsonEntry[] {
    this.#require(key);
    return this.someChildren(key);
  }

  /** None if the key is missing. */
  someChildren(key: string): JsonEntry[] {
    return this.list(key).map((value, at) => {
      const exactly = (): unknown => (this.#exactValue(key) as unknown[])[at];
      return this.#inner(value, `${this.#pathTo(key)}[${at}]`, exactly);
    });
  }

  /** An object made from a part of this one, whose faults are reported there. */
  derived(key: string, fields: Fields): JsonEntry {
    return new JsonEntry(fields, this.#source, this.line, this.#pathTo(key));
  }

  error(key: string, fault: string): InputError {
    const path = this.#pathTo(key);
    const line = this.line > 0 ? `, line ${this.line}` : "";
    return new InputError(`${this.#source}${line}${path && ` (${path})`}: ${fault}`);
  }

  #inner(value: unknown, path: string, exactly: () => unknown): JsonEntry {
    const entry = new JsonEntry(value, this.#source, this.line, path);
    entry.#exactly = exactly;
    return entry;
  }

  #exactValue(key: string): unknown {
    return lookUp((this.#exact ??= this.#exactly?.() ?? this.fields) as Fields, key);
  }

  #pathTo(key: string): string {
    return this.#path && key ? `${this.#path}.${key}` : this.#path || key;
  }

  #require(key: string): unknown {
    const value = this.get(key);
    if (value === undefined) throw this.error(key, "this key is missing; add it");
    return value;
  }

  #idOf(value: unknown, key: string): string {
    if (typeof value === "number" || typeof value === "bigint") return String(value);
    if (typeof value === "string") return value.toWellFormed();
    throw this.error(key, "expected a name or a number as an id");
  }

  #number(key: string, max: number, whole = false): number {
    const value = this.#require(key);
    if (typeof value === "number" && value >= 0 && value <= max) return value + 0;
    try {
      if (typeof value === "string") return checkRange(parseNumber(value, { whole }), value, max);
      if (typeof value === "number" || typeof value === "bigint") {
        return checkRange(Number(value), String(value), max);
      }
      const kind = typeof value === "object" ? "a list or object" : quote(String(value));
      throw new BadValue(`${kind} is not a number; write it in digits`);
    } catch (error) {
      throw error instanceof BadValue ? this.error(key, error.message) : error;
    }
  }
}

function isRounded(value: unknown): boolean {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

/** A key may hold dots itself, as telemetry's do, so each dot may or may not be a step. */
function lookUp(fields: Fields, path: string): unknown {
  const value = fields[path];
  if (value !== undefined) return value;
  let dot = path.indexOf(".");
  for (; dot >= 0; dot = path.indexOf(".", dot + 1)) {
    const inner = lookUpKey(fields, path.slice(0, dot));
    if (typeof inner !== "object" || inner === null) continue;
    const found = lookUp(inner as Fields, path.slice(dot + 1));
    if (found !== undefined) return found;
  }
  return lookUpKey(fields, path);
}

function lookUpKey(fields: Fields, key: string): unknown {
  if (fields[key] !== undefined || Array.isArray(fields)) return fields[key];
  const bare = bareKey(key);
  for (const other in fields) if (bareKey(other) === bare) return fields[other];
}

function bareKey(key: string): string {
  let bare = bareKeys.get(key);
  if (bare !== undefined) return bare;
  if (bareKeys.size >= LIMITS.columns) bareKeys.clear();
  bareKeys.set(key, bare = bareName(key));
  return bare;
}
