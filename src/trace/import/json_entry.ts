import { InputError } from "../../errors.ts";
import { LIMITS } from "../limits.ts";
import { BadValue, bareName, checkRange, parseNumber, quote } from "../spelling.ts";

/** One JSON object of a foreign trace. Its getters check a value and name its place. */
export class JsonEntry {
  /** The line that it starts on. */
  readonly line: number;
  readonly #source: string;
  readonly #path: string;
  readonly #fields: Record<string, unknown>;
  #plainKeys: boolean | undefined;

  constructor(value: unknown, source: string, line: number, path = "") {
    this.line = line;
    this.#source = source;
    this.#path = path;
    this.#fields = value as Record<string, unknown>;
    if (typeof value !== "object" || value === null || Array.isArray(value)) {
      throw this.error("", "expected a JSON object; write one request in each");
    }
  }

  /** A value, whose key may be spelled in another case or spacing. Null counts as missing. */
  get(key: string): unknown {
    const value = this.#fields[key];
    if (value !== undefined) return value ?? undefined;
    const keys = Object.keys(this.#fields);
    this.#plainKeys ??= /^[a-z_]*$/.test(keys.join(""));
    if (this.#plainKeys) return undefined;
    const spelled = keys.find((other) => bareName(other) === bareName(key));
    return spelled === undefined ? undefined : this.#fields[spelled] ?? undefined;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  tokens(key: string): number {
    const value = this.#number(key, (n) => checkRange(n, String(n), LIMITS.tokensPerRequest), true);
    if (!Number.isInteger(value)) throw this.error(key, `${value} is not a whole number; round it`);
    return value;
  }

  /** A moment given in units of `unitUs`, as whole microseconds. */
  timeUs(key: string, unitUs: number): number {
    const max = Math.floor(Number.MAX_SAFE_INTEGER / unitUs);
    return Math.round(this.#number(key, (n) => checkRange(n, String(n), max)) * unitUs);
  }

  /** A wait that may be missing. A negative one is 0. */
  waitUs(key: string, unitUs: number): number | undefined {
    if (!this.has(key)) return undefined;
    return this.#number(key, (n) => n) < 0 ? 0 : this.timeUs(key, unitUs);
  }

  /** A name or number that identifies something, as text. */
  id(key: string): string {
    return this.#idOf(this.#require(key), key);
  }

  /** A list of such ids; none if the key is missing. */
  ids(key: string): (string | number)[] {
    const ids = this.#list(key);
    if (ids.every((id) => typeof id === "number")) return ids;
    return ids.map((id) => this.#idOf(id, key));
  }

  /** `hash_ids` as the column of that name holds them. */
  hashIds(): string {
    return this.ids("hash_ids").map((id) => typeof id === "string" ? encodeURI(id) || "-" : id)
      .join(" ");
  }

  child(key: string): JsonEntry {
    return new JsonEntry(this.#require(key), this.#source, this.line, this.#pathTo(key));
  }

  children(key: string): JsonEntry[] {
    this.#require(key);
    return this.#list(key).map((value, at) => {
      return new JsonEntry(value, this.#source, this.line, `${this.#pathTo(key)}[${at}]`);
    });
  }

  error(key: string, fault: string): InputError {
    const path = this.#pathTo(key);
    return new InputError(`${this.#source}, line ${this.line}${path && ` (${path})`}: ${fault}`);
  }

  #pathTo(key: string): string {
    return [this.#path, key].filter(Boolean).join(".");
  }

  #require(key: string): unknown {
    const value = this.get(key);
    if (value === undefined) throw this.error(key, "this key is missing; add it");
    return value;
  }

  #list(key: string): unknown[] {
    const value = this.get(key) ?? [];
    if (!Array.isArray(value)) throw this.error(key, "expected a list; put it in brackets");
    return value;
  }

  #idOf(value: unknown, key: string): string {
    if (typeof value === "number") return String(value);
    if (typeof value === "string") return value.toWellFormed();
    throw this.error(key, "expected a name or a number as an id");
  }

  #number(key: string, check: (value: number) => number, whole = false): number {
    const value = this.#require(key);
    try {
      if (typeof value === "number") return check(value);
      if (typeof value === "string") return check(parseNumber(value, { whole }));
      const kind = typeof value === "object" ? "a list or object" : quote(String(value));
      throw new BadValue(`${kind} is not a number; write it in digits`);
    } catch (error) {
      throw error instanceof BadValue ? this.error(key, error.message) : error;
    }
  }
}
