// A pasted `vllm serve` command, as its model and its flags.
import { InputError } from "../errors.ts";
import FLAGS from "./vllm_flags.json" with { type: "json" };

export interface VllmArgument {
  /** Such as `max-num-seqs`. */
  readonly name: string;
  /** Undefined for a switch. */
  readonly value?: string;
}

const SHORT = new Map(Object.entries(FLAGS.short));
const HARMLESS_VALUES = new Map(Object.entries(FLAGS.harmlessValues));
const HARMLESS = new RegExp(`^(no-)?(${FLAGS.harmless.join("|")})(\\..*)?$`);
const UNMODELLED = Object.entries(FLAGS.unmodelled);

/** The flags of the line, its model among them. Whatever starts the server, or follows it, is dropped. */
export function vllmArguments(line: string): VllmArgument[] {
  const words = shellWords(line);
  const launcher = /^(vllm\.entrypoints\..*|.*vllm[\w-]*\/vllm[\w-]*(:.*)?|.*\/vllm(-\w+)*:.*)$/;
  const serve = words.findIndex((word, at) =>
    word === "serve" && /vllm$/.test(words[at - 1] ?? "vllm")
  );
  const start = serve >= 0 ? serve : words.findIndex((word) => launcher.test(word));
  const found: { name: string; values: string[] }[] = [{ name: "model", values: [] }];
  for (const word of words.slice(start + 1)) {
    if (/^(\d?[<>]|[|&;])/.test(word)) break;
    const [, dashes, name, value] = /^(--?)([a-z][^=]*)(?:=([^]*))?$/i.exec(word) ?? [];
    if (name) {
      found.push({ name: longName(dashes, name), values: value === undefined ? [] : [value] });
    } else found.at(-1)!.values.push(word);
  }
  const [{ values: leading }, ...flags] = found;
  const model = leading.filter((word) => word !== "vllm" && !/^\w+=/.test(word));
  // A model that stands after a flag would be taken for that flag's value.
  const lacksModel = start >= 0 && model.length === 0 &&
    flags.some(({ values }) => values.length > 0) &&
    !flags.some(({ name }) => name === "model" || name === "config");
  if (model.length > 1 || lacksModel) {
    throw new InputError(
      "--vllm-args: expected `vllm serve MODEL --flag value …`, with the model first",
    );
  }
  return withDottedKeysJoined([
    ...model.map((value) => ({ name: "model", value })),
    ...flags.map(({ name, values }) => ({
      name,
      value: values.length > 0 ? values.join(" ") : undefined,
    })),
  ]);
}

/** What follows a dot is a key within the flag's value, and stays as it is. */
function longName(dashes: string, name: string): string {
  return name.replace(/^[^.]*/, (flag) => {
    const short = dashes === "-" ? SHORT.get(flag.replace(/^O\d$/, "O")) : undefined;
    return short ?? flag.replaceAll("_", "-");
  });
}

/** vLLM takes `--speculative-config.method mtp` for one key of that flag's JSON. */
function withDottedKeysJoined(flags: readonly VllmArgument[]): VllmArgument[] {
  const objects = new Map<string, Record<string, unknown>>();
  const plain = flags.filter(({ name, value }) => {
    const [flag, key] = name.split(".");
    if (key) objects.set(flag, { ...objects.get(flag), [key.replaceAll("-", "_")]: value });
    return !key;
  });
  return [
    ...plain,
    ...Array.from(objects, ([name, keys]) => ({ name, value: JSON.stringify(keys) })),
  ];
}

/** Whether a flag that the simulator lacks leaves its results as they are. */
export function isHarmless({ name, value }: VllmArgument): boolean {
  return HARMLESS.test(name) ||
    (HARMLESS_VALUES.get(name)?.split(" ").includes(value ?? "") ?? false);
}

/** What leaving out such a flag does to the results, if that is known. */
export function effectOfIgnoring({ name }: VllmArgument): string | undefined {
  return UNMODELLED.find(([, names]) => new RegExp(`^(${names.join("|")})$`).test(name))?.[0];
}

/** The pieces of a word. JSON is kept whole, since the user's own shell may have taken its quotes. */
const PIECE = /(\{"(?:[^{}]|\{[^{}]*\})*\})|\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"|[^\s'"\\]/g;
const TOKEN = new RegExp(`\\s+|#.*|(?<word>(?:${PIECE.source})+)|(?<stray>['"])`, "g");

/** Splits as a shell does, and expands nothing. */
function shellWords(line: string): string[] {
  const text = line.replace(/\\[ \t]*\r?\n/g, " ").replace(/[‘’]/g, "'").replace(/[“”]/g, '"');
  return Array.from(text.matchAll(TOKEN)).flatMap(({ groups: { word = "", stray } = {} }) => {
    if (stray) throw new InputError(`--vllm-args: a ${stray} is never closed; close it`);
    const unquoted = word.replace(
      PIECE,
      (plain, json, escaped, single, double) =>
        json ?? escaped ?? single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? plain,
    );
    return unquoted.trim() || [];
  });
}
