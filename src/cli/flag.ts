// Declares flags. A flag has no default of its own, so `undefined` always means "not given".
import { InvalidArgumentError, Option } from "commander";
import { InputError } from "../errors.ts";
import { BadValue } from "../trace/spelling.ts";
import type { Parser } from "./values.ts";

const wordsByOption = new WeakMap<Option, readonly string[]>();

/** A switch, or a flag with a value that is text unless `parse` says otherwise. */
export function flag<T>(names: string, help: string, parse?: Parser<T>): Option {
  const option = new Option(names, help);
  if (parse?.words) wordsByOption.set(option, parse.words);
  return parse ? option.argParser((text) => parseOrRefuse(parse, text)) : option;
}

/** The values that a flag takes, if it takes one of a few words. */
export function wordsOf(option: Option): readonly string[] {
  return wordsByOption.get(option) ?? [];
}

/** A flag that may be given many times; its value is a list. */
export function repeatedFlag<T>(names: string, help: string, parse: Parser<T>): Option {
  return new Option(names, `${help} (repeatable)`)
    .argParser((text, earlier: T[] = []) => [...earlier, parseOrRefuse(parse, text)]);
}

/** Puts flags under one heading in the help. */
export function group(heading: string, options: Option[]): Option[] {
  return options.map((option) => option.helpGroup(`${heading}:`));
}

/** `thinkTimeMs` as the user spells it: `--think-time-ms`. */
export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** Refuses two or more of `keys` at once. */
export function refuseTogether<Flags>(flags: Flags, keys: (keyof Flags & string)[]): void {
  const given = keys.filter((key) => flags[key] !== undefined).map(flagName);
  if (given.length > 1) throw new InputError(`${given.join(" and ")} exclude each other; keep one`);
}

/** Refuses any of `keys`, which would have no effect without `needed`. */
export function refuseWithout<Flags>(
  flags: Flags,
  keys: (keyof Flags & string)[],
  needed: string,
): void {
  const key = keys.find((key) => flags[key] !== undefined);
  if (key) throw new InputError(`${flagName(key)} needs ${needed}; add that, or leave it out`);
}

function parseOrRefuse<T>(parse: Parser<T>, text: string): T {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof BadValue ? new InvalidArgumentError(error.message) : error;
  }
}
