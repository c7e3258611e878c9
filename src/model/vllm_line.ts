// A pasted `vllm serve` command, as its model and its flags.
import { InputError } from "../errors.ts";
import FLAGS from "./vllm_flags.json" with { type: "json" };

export interface VllmArgument {
  /** Such as `max-num-seqs`. */
  readonly name: string;
  /** Undefined for a switch. */
  readonly value?: string;
}

const SHORT: Readonly<Record<string, string | undefined>> = FLAGS.short;
const HARMLESS = new RegExp(`^(no-)?(${FLAGS.harmless.join("|")})(\\..*)?$`);
const UNMODELLED = Object.entries(FLAGS.unmodelled);

/** The flags of the line, its model among them. Whatever starts the server, or follows it, is dropped. */
export function vllmArguments(line: string): VllmArgument[] {
  const words = shellWords(line);
  const launcher =
    /^(serve|vllm\.entrypoints\..*|.*vllm[\w-]*\/vllm[\w-]*(:.*)?|.*\/vllm(-\w+)*:.*)$/;
  const serve = words.indexOf("serve");
  const start = serve >= 0 ? serve : words.findIndex((word) => launcher.test(word));
  const found: { name: string; values: string[] }[] = [{ name: "model", values: [] }];
  for (const word of words.slice(start + 1)) {
    if (/^(\d?[<>]|[|&;])/.test(word)) break;
    const [, dashes, name, value] = /^(--?)([a-z][^=]*)(?:=([^]*))?$/i.exec(word) ?? [];
    const long = dashes === "-" ? SHORT[name.replace(/^O\d$/, "O")] ?? name : name;
    if (!long) found.at(-1)!.values.push(word);
    else {found.push({
        name: long.replace(/^[^.]*/, (key) => key.replaceAll("_", "-")),
        values: value === undefined ? [] : [value],
      });}
  }
  const [{ values: leading }, ...flags] = found;
  const model = leading.filter((word) => word !== "vllm" && !/^\w+=/.test(word));
  if (model.length > 1) {
    throw new InputError(
      "--vllm-args: expected `vllm serve MODEL --flag value …`, in one pair of quotes",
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
  const defaults: Readonly<Record<string, string | undefined>> = FLAGS.harmlessValues;
  return HARMLESS.test(name) || (defaults[name]?.split(" ").includes(value ?? "") ?? false);
}

/** What leaving out such a flag does to the results, if that is known. */
export function effectOfIgnoring({ name }: VllmArgument): string | undefined {
  return UNMODELLED.find(([, names]) => new RegExp(`^(${names.join("|")})$`).test(name))?.[0];
}

/** Splits as a shell does, and expands nothing. */
function shellWords(line: string): string[] {
  const text = line.replace(/\\[ \t]*\r?\n/g, " ").replace(/[‘’]/g, "'").replace(/[“”]/g, '"');
  const token = /\s+|#.*|((?:[^\s'"\\]|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*")+)|([^])/g;
  return Array.from(text.matchAll(token)).flatMap(([, word, stray]) => {
    if (stray && stray !== "\\") {
      throw new InputError(`--vllm-args: a ${stray} is never closed; close it`);
    }
    const unquoted = word?.replace(
      /\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"/g,
      (_, escaped, single, double) => escaped ?? single ?? double.replace(/\\(["\\$`])/g, "$1"),
    );
    return unquoted?.trim() ? [unquoted.trim()] : [];
  });
}
