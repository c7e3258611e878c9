// YAML (and so JSON) settings files: bounded, checked against a schema, with places in messages.
import * as v from "valibot";
import {
  type Document,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  stringify,
  visit,
} from "yaml";
import { causeOf, InputError, type Warn } from "../errors.ts";
import { LIMITS } from "./limits.ts";
import { BadValue, bareName, nearNames, parseBoolean, parseNumber, quote } from "./spelling.ts";
import { fileBytes, readText, textBlocks } from "./text_source.ts";

/** The keys that lead to a value. */
export type YamlPath = readonly (string | number)[];

/** The parts of a valibot schema that say which keys it knows. */
interface Shape {
  readonly entries?: Record<string, Shape>;
  readonly wrapped?: Shape;
  readonly item?: Shape;
  readonly value?: Shape;
  readonly options?: readonly Shape[];
}

/** A parsed file. */
export class YamlFile {
  readonly name: string;
  /** The content as plain values; an empty file gives an empty object. */
  readonly data: unknown;
  /** As it was read, with its comments. */
  readonly text: string;
  readonly #document: Document;
  readonly #lines = new LineCounter();

  constructor(text: string, name: string) {
    this.name = name;
    this.text = text;
    if (text.length > LIMITS.yamlBytes) {
      throw new InputError(`${name}: its YAML is over the limit of ${LIMITS.yamlBytes} bytes`);
    }
    text = tidy(text);
    checkNesting(text, name);
    this.#document = parseDocument(text, {
      lineCounter: this.#lines,
      prettyErrors: false,
      merge: true,
      logLevel: "error",
      // Its own check takes quadratic time.
      uniqueKeys: false,
    });
    this.#checkKeys();
    const [fault] = this.#document.errors;
    if (fault) throw new InputError(`${this.#at(fault.pos[0])}: ${fault.message}; mend the YAML`);
    try {
      this.data = this.#document.toJS({ maxAliasCount: LIMITS.yamlAliases }) ?? {};
      // Refuses an alias that holds itself.
      JSON.stringify(this.data);
    } catch (error) {
      throw new InputError(`${name}: ${causeOf(error).split("\n")[0]}; write the aliases out`);
    }
  }

  static async read(path: string, warn: Warn): Promise<YamlFile> {
    const blocks = textBlocks(fileBytes(path), path, warn);
    const text = await readText(blocks, path, LIMITS.yamlBytes);
    if (text.trim() === "") warn(`${path} is empty, so everything in it takes its default`);
    return new YamlFile(text, path);
  }

  /** The file, line and column of a value, or of the nearest one that holds it. */
  place(path: YamlPath): string {
    let node: unknown = this.#document.contents;
    let offset = 0;
    for (const key of path) {
      const pair = isMap(node)
        ? node.items.find((item) => bareName(String(item.key)) === bareName(String(key)))
        : undefined;
      node = isSeq(node) ? node.items[Number(key)] : pair?.value;
      const mark = pair?.key ?? node;
      if (isNode(mark) && mark.range) offset = mark.range[0];
    }
    return this.#at(offset);
  }

  /** An error about the value at `path`. */
  error(path: YamlPath, fault: string): InputError {
    const key = path.length > 0 ? ` (${path.join(".")})` : "";
    return new InputError(`${this.place(path)}${key}: ${fault}`);
  }

  /**
   * Checks the value at `path` against a schema, whose keys match in any case or spacing.
   * An unknown key is refused, or passed to `onUnknownKey` and left out.
   */
  check<S extends v.GenericSchema>(
    schema: S,
    { path = [], onUnknownKey }: { path?: YamlPath; onUnknownKey?: Warn } = {},
  ): v.InferOutput<S> {
    const value = path.reduce((data: unknown, key) => {
      const entries = Object.entries(data ?? {});
      return entries.find(([name]) => bareName(name) === bareName(String(key)))?.[1];
    }, this.data);
    const result = v.safeParse(schema, this.#respell(value, schema as Shape, path, onUnknownKey));
    if (result.success) return result.output;
    const [issue] = result.issues;
    const keys = issue.path?.map((item) => item.key as string | number) ?? [];
    const fault = issue.input === undefined
      ? "this key is missing; add it"
      : issue.message.replace(/^Invalid \w+: Expected/, "expected");
    throw this.error([...path, ...keys], fault);
  }

  #respell(value: unknown, shape: Shape | undefined, path: YamlPath, warn?: Warn): unknown {
    while (shape?.wrapped) shape = shape.wrapped;
    if (!shape || typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) {
      return value.map((item, at) => this.#respell(item, shape.item, [...path, at], warn));
    }
    const known = shape.entries ??
      (shape.options?.some((option) => option.entries) &&
        Object.assign({}, ...shape.options.map((option) => option.entries)));
    const result = new Map<string, unknown>();
    for (const [key, item] of Object.entries(value)) {
      const name = known ? Object.keys(known).find((n) => bareName(n) === bareName(key)) : key;
      if (name === undefined) {
        const near = nearNames(key, Object.keys(known), 1);
        const names = (near.length > 0 ? near : Object.keys(known)).join(", ");
        const error = this.error([...path, key], `unknown key ${quote(key)}; use ${names}`);
        if (!warn) throw error;
        warn(`${this.place([...path, key])}: the unknown key ${quote(key)} is ignored`);
      } else if (result.has(name)) throw this.error([...path, key], "given twice; keep one");
      else if (item !== null) {
        const inner = known ? known[name] : shape.value;
        result.set(name, this.#respell(item, inner, [...path, name], warn));
      }
    }
    return Object.fromEntries(result);
  }

  #checkKeys(): void {
    visit(this.#document, {
      Map: (_, map) => {
        const seen = new Set<string>();
        for (const { key } of map.items) {
          if (!isScalar(key)) continue;
          if (seen.size < seen.add(String(key.value)).size) continue;
          const fault = `${quote(String(key.value))} is given twice; keep one`;
          throw new InputError(`${this.#at(key.range?.[0] ?? 0)}: ${fault}`);
        }
      },
    });
  }

  #at(offset: number): string {
    const { line, col } = this.#lines.linePos(offset);
    return `${this.name}, line ${Math.max(line, 1)}, column ${Math.max(col, 1)}`;
  }
}

/** Undoes what editors and exports do to YAML, and keeps every line in its place. */
function tidy(text: string): string {
  text = text.replace(/\r\n?/g, "\n").replace(
    /(:|^ *)\u00a0+/gm,
    (run) => run.replaceAll("\u00a0", " "),
  );
  if (!/^ /m.test(text)) text = text.replace(/^\t+/gm, (tabs) => "  ".repeat(tabs.length));
  // A first line of words with no colon, above a key, is a title.
  return text.replace(/^(?=\p{L}[^:\n]*\n+[\p{L}#])/u, "# ");
}

/** The parser recurses, so depth is bounded on the text: by brackets, indents and dashes. */
function checkNesting(text: string, name: string): void {
  let brackets = 0;
  const indents: number[] = [];
  text.split(/\r\n?|\n/).forEach((line, at) => {
    const [lead] = /^(?: |[-?] )*/.exec(line)!;
    while (indents.length > 0 && indents.at(-1)! >= lead.length) indents.pop();
    const depth = indents.push(lead.length) + lead.replaceAll(" ", "").length;
    let deepest = brackets;
    for (const [mark] of line.matchAll(/[[\]{}]/g)) {
      brackets = Math.max(0, brackets + (mark === "[" || mark === "{" ? 1 : -1));
      deepest = Math.max(deepest, brackets);
    }
    if (Math.max(depth, deepest) <= LIMITS.nesting) return;
    throw new InputError(`${name}, line ${at + 1}: nested over ${LIMITS.nesting} deep; flatten it`);
  });
}

function spelled<T>(parse: (text: string) => T): v.GenericSchema<unknown, T> {
  return v.pipe(
    v.unknown(),
    v.rawTransform(({ dataset: { value }, addIssue, NEVER }) => {
      try {
        return parse(typeof value === "string" ? value : JSON.stringify(value) ?? "");
      } catch (error) {
        if (!(error instanceof BadValue)) throw error;
        addIssue({ message: error.message });
        return NEVER;
      }
    }),
  );
}

/** Schemas for values as people type them: `"76"`, `76.0`, `0,9`, `TRUE`, `yes`. */
export const yamlNumber = spelled(parseNumber);
export const yamlAmount = v.pipe(yamlNumber, v.minValue(0, "it is negative; use 0 or more"));
export const yamlPositive = v.pipe(yamlNumber, v.gtValue(0, "expected a number above 0"));
export const yamlCount = v.pipe(yamlAmount, v.safeInteger("expected a whole number"));
export const yamlBoolean = spelled(parseBoolean);
export const yamlText = spelled((text) => text);

/** A schema for one of a few lower-case words, in any case. */
export function yamlChoice<const T extends string>(
  words: readonly T[],
): v.GenericSchema<unknown, T> {
  return spelled((text) => {
    const word = words.find((word) => bareName(word) === bareName(text));
    if (word !== undefined) return word;
    throw new BadValue(`${quote(text)} is not known; use ${words.filter(Boolean).join(" or ")}`);
  });
}

export function toYaml(value: unknown): string {
  return stringify(value, { lineWidth: 0 });
}
