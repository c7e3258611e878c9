// Describes how plain data is stored, field by field, so that the stored names outlive the code's.
import { InputError } from "../errors.ts";

export interface Codec<T> {
  store(value: T): unknown;
  /** @param path Names the value in a message. */
  restore(stored: unknown, path: string): T;
}

/** A stored name, its codec, and for a later addition the value that behaves as before it. */
type Field<T> = readonly [name: string, codec: Codec<T>, before?: T];

/** Every property must have a field, so one that is added or renamed fails the type check. */
type Fields<T> = { readonly [Key in keyof Required<T>]: Field<T[Key]> };

function refuse(path: string, expected: string, stored: unknown): never {
  throw new InputError(`${path}: expected ${expected}, found ${JSON.stringify(stored) ?? "none"}`);
}

function plain<T>(expected: string, accepts: (stored: unknown) => boolean): Codec<T> {
  return {
    store: (value) => value,
    restore: (stored, path) => accepts(stored) ? stored as T : refuse(path, expected, stored),
  };
}

export const text: Codec<string> = plain("text", (stored) => typeof stored === "string");
export const flag: Codec<boolean> = plain("true or false", (stored) => typeof stored === "boolean");

/** JSON has no infinity, so that is stored as a word. */
export const number: Codec<number> = {
  store: (value) => value === Infinity ? "unlimited" : value,
  restore(stored, path): number {
    if (stored === "unlimited") return Infinity;
    return typeof stored === "number" ? stored : refuse(path, "a number", stored);
  },
};

/** The choices are spelled out where this is called, so that renaming one fails the type check. */
export function choice<T extends string>(choices: Record<T, true>): Codec<T> {
  const names = Object.keys(choices);
  return plain(names.join(" or "), (stored) => names.includes(stored as string));
}

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    store: (value) => value === undefined ? undefined : codec.store(value),
    restore: (stored, path) => stored === undefined ? undefined : codec.restore(stored, path),
  };
}

export function nullable<T>(codec: Codec<T>): Codec<T | null> {
  return {
    store: (value) => value === null ? null : codec.store(value),
    restore: (stored, path) => stored === null ? null : codec.restore(stored, path),
  };
}

export function list<T>(codec: Codec<T>): Codec<readonly T[]> {
  return {
    store: (values) => values.map((value) => codec.store(value)),
    restore(stored, path): T[] {
      if (!Array.isArray(stored)) refuse(path, "a list", stored);
      return stored.map((item, at) => codec.restore(item, `${path}[${at}]`));
    },
  };
}

/** For a part that only describes a run: it is left out, and restored as absent. */
export function unstored<T>(): Codec<T | undefined> {
  return { store: () => undefined, restore: () => undefined };
}

export function record<T>(fields: Fields<T>): Codec<T> {
  const entries = Object.entries(fields) as [keyof T & string, Field<unknown>][];
  const defined = (pairs: [string, unknown][]): unknown =>
    Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
  return {
    store: (value) =>
      defined(entries.map(([key, [name, codec]]) => [name, codec.store(value[key])])),
    restore(stored, path): T {
      if (typeof stored !== "object" || stored === null) refuse(path, "an object", stored);
      const values = new Map(Object.entries(stored));
      const pairs = entries.map(([key, [name, codec, before]]): [string, unknown] => {
        const value = values.get(name);
        values.delete(name);
        const isOlder = value === undefined && before !== undefined;
        return [key, isOlder ? before : codec.restore(value, `${path}.${name}`)];
      });
      for (const name of values.keys()) {
        throw new InputError(`${path}.${name} is a setting of a newer replay; upgrade`);
      }
      return defined(pairs) as T;
    },
  };
}
