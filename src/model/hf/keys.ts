// The keys of a config.json, and which of them have been read.
import { BadValue, bareName, parseBoolean, parseNumber } from "../../trace/spelling.ts";

/** Makes the error for a fault at a place in a file. */
export type Refuse = (path: readonly (string | number)[], fault: string) => Error;

/** No model is near this in any one size, and products of a few stay finite. */
const LARGEST = 2 ** 31;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Each getter takes the names that model classes have for one thing, and gives the first there. */
export class Keys {
  readonly #entries = new Map<string, { name: string; value: unknown }>();
  readonly #read = new Set<string>();
  readonly #path: readonly string[];
  readonly #refuse: Refuse;

  constructor(data: unknown, refuse: Refuse, path: readonly string[] = []) {
    if (!isObject(data)) throw refuse(path, "expected an object with keys such as hidden_size");
    this.#path = path;
    this.#refuse = refuse;
    for (const [name, value] of Object.entries(data)) {
      this.#entries.set(bareName(name), { name, value });
    }
  }

  /** Fills in keys that are left out. One that is null stays unset. */
  assume(defaults: Readonly<Record<string, unknown>>): void {
    for (const [name, value] of Object.entries(defaults)) {
      const key = bareName(name);
      if (this.#entries.has(key)) continue;
      this.#entries.set(key, { name, value });
      this.#read.add(key);
    }
  }

  raw(...names: string[]): unknown {
    return this.#find(names)?.value;
  }

  /** A whole number of 0 or more. A list with one for each layer counts if they are all alike. */
  count(...names: string[]): number | undefined {
    return this.#parse(names, (value) => {
      const values = new Set(Array.isArray(value) ? value : [value]);
      if (values.size !== 1) throw new BadValue("sizes that differ by layer cannot be priced");
      const count = parseNumber(String([...values][0]));
      if (Number.isInteger(count) && count >= 0 && count <= LARGEST) return count;
      throw new BadValue(`expected a whole number from 0 to ${LARGEST}`);
    });
  }

  /** A count that must be there, and above 0. */
  size(...names: string[]): number {
    const size = this.count(...names);
    if (size) return size;
    const name = this.#find(names)?.name ?? names[0];
    throw this.error(name, size === 0 ? "expected 1 or more" : "this key is missing; add it");
  }

  flag(...names: string[]): boolean | undefined {
    return this.#parse(names, (value) => parseBoolean(String(value)));
  }

  text(...names: string[]): string | undefined {
    return this.#parse(names, (value) => String(value).toLowerCase());
  }

  /** A list of at least `least` items. */
  list(name: string, least = 0): readonly unknown[] | undefined {
    return this.#parse([name], (value) => {
      if (!Array.isArray(value)) throw new BadValue("expected a list");
      if (value.length >= least) return value;
      throw new BadValue(`it lists ${value.length} layers, and the model has ${least}`);
    });
  }

  nested(...names: string[]): Keys | undefined {
    const found = this.#find(names);
    return found && new Keys(found.value, this.#refuse, [...this.#path, found.name]);
  }

  /** The keys that are set and that nothing has asked for. */
  unread(): { name: string; value: unknown }[] {
    return [...this.#entries].filter(([key]) => !this.#read.has(key)).map(([, entry]) => entry);
  }

  error(name: string, fault: string): Error {
    return this.#refuse([...this.#path, name], fault);
  }

  #find(names: readonly string[]): { name: string; value: unknown } | undefined {
    const entries = names.map(bareName).map((key) => {
      this.#read.add(key);
      return this.#entries.get(key);
    });
    return entries.find((entry) => entry?.value !== undefined && entry.value !== null);
  }

  #parse<T>(names: readonly string[], parse: (value: unknown) => T): T | undefined {
    const found = this.#find(names);
    try {
      return found && parse(found.value);
    } catch (error) {
      throw error instanceof BadValue ? this.error(found!.name, error.message) : error;
    }
  }
}
