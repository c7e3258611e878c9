// vLLM's spellings of flags and of their values.
import { Option } from "commander";
import { BadValue } from "../../trace/spelling.ts";
import { type Parser, wholeIn } from "../values.ts";

/** A flag, and hidden ones with vLLM's names that set the same value. */
export function withVllmNames(main: Option, ...names: string[]): Option[] {
  const aliases = names.map((name) => {
    const alias = new Option(main.flags.replace(main.long!, name), main.description).hideHelp();
    alias.attributeName = (): string => main.attributeName();
    return main.parseArg ? alias.argParser(main.parseArg) : alias;
  });
  return [main, ...aliases];
}

/** A whole number, or as vLLM has it `32k` for 32,000 and `32K` for 32,768. */
export function tokensIn(min: number, max?: number): Parser<number> {
  const parse = wholeIn(min, max);
  return (text) => {
    const [, number, unit] = /^(\d+(?:\.\d+)?)([km])$/i.exec(text.trim()) ?? [];
    const factor = { k: 1e3, m: 1e6, K: 2 ** 10, M: 2 ** 20 }[unit];
    return parse(factor ? String(Math.round(Number(number) * factor)) : text);
  };
}

/** One of the keys of a table, in any case. Only the `shown` ones are offered. */
export function keyOf(table: object, shown: readonly string[]): Parser<string> {
  const parse = (text: string): string => {
    const key = text.trim().toLowerCase();
    if (Object.hasOwn(table, key)) return key;
    throw new BadValue(`expected one of ${shown.join(", ")}`);
  };
  return Object.assign(parse, { words: shown });
}
