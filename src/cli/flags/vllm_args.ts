// --vllm-args: sets our flags from a pasted `vllm serve` command.
import { type Command, InvalidArgumentError, type Option } from "commander";
import { InputError } from "../../errors.ts";
import { effectOfIgnoring, isHarmless, vllmArguments } from "../../model/vllm_line.ts";
import { quote } from "../../trace/spelling.ts";
import { warn } from "../stdio.ts";

/** Sets each flag that the line gives, unless that is given beside it. */
export function applyVllmArgs(command: Command): void {
  const { vllmArgs: line, serverUrl } = command.opts();
  // Where one target or the other runs, the flag is left for that command to refuse.
  if (serverUrl !== undefined && command.name() === "replay") return;
  const source = command.getOptionValueSource("vllmArgs") ?? "cli";
  const given = new Set(
    Object.keys(command.opts())
      .filter((key) => ["cli", source].includes(command.getOptionValueSource(key) ?? "")),
  );
  // The line may hold an API key, so nothing after this sees it.
  command.setOptionValue("vllmArgs", undefined);
  const found = vllmArguments(line);
  // A live server answers only to the name that it serves.
  if (serverUrl && found.some(({ name }) => name === "served-model-name")) given.add("model");
  for (const argument of found) {
    if (isHarmless(argument)) continue;
    const { name, value } = argument;
    // vLLM's --config is a file of its own flags.
    const option = command.options.find(({ long }) => long === `--${name}` && name !== "config");
    if (!option) {
      const effect = effectOfIgnoring(argument);
      warn(
        effect
          ? `--vllm-args: --${name} is not modelled and is left out; ${effect}`
          : `--vllm-args: ${quote(`--${name}`)} is not known and is left out; it may matter`,
      );
    } else if (!given.has(option.attributeName())) {
      command.setOptionValueWithSource(option.attributeName(), valueOf(option, value), source);
    }
  }
}

function valueOf(option: Option, text: string | undefined): unknown {
  if (!option.required) {
    if (text === undefined || /^true$/i.test(text)) return !option.negate;
    if (/^false$/i.test(text)) return option.negate;
    throw new InputError(
      `--vllm-args: ${option.long} takes no value; put the model after \`serve\``,
    );
  }
  if (text === undefined) throw new InputError(`--vllm-args: ${option.long} needs a value; add it`);
  try {
    return option.parseArg ? option.parseArg(text, undefined) : text;
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
    const hint = text.includes("$") ? "; write out the variable's value" : "";
    throw new InputError(`--vllm-args: ${option.long} ${quote(text)}: ${error.message}${hint}`);
  }
}
