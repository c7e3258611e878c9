// What every command has in common: help with examples, --config, --log, and one way to fail.
import { Command, type CommanderError, type Option, type OptionValues } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { InputError } from "../errors.ts";
import { blisFlagRefusal } from "./blis_flags.ts";
import { flag, group } from "./flag.ts";
import { LOG_LEVELS, outliveReader, print, setLogLevel } from "./stdio.ts";
import { oneOf } from "./values.ts";

export interface CommandSpec<Flags> {
  /** Without `replay`. */
  readonly name: string;
  readonly description: string;
  /** Such as `["[TRACE]", "the trace"]`. */
  readonly argument?: readonly [syntax: string, help: string];
  readonly flags: readonly Option[];
  /** Text after the flags. */
  readonly notes?: string;
  readonly examples: readonly string[];
  run(args: string[], flags: Flags): void | Promise<void>;
}

/** Commands by name. */
export type CommandTable = Record<string, {
  readonly job: string;
  /** Loaded when called for, so that one command does not pay for the others' start-up. */
  load(): Promise<{ command(table: CommandTable): Command }>;
}>;

export function defineCommand<Flags>(spec: CommandSpec<Flags>): Command {
  const command = new Command(`replay ${spec.name}`.trim())
    .description(spec.description)
    .version(`replay ${manifest.version}`, "-V, --version", "show the version")
    .helpOption("-h, --help", "show this help")
    .configureOutput({ writeOut: print, outputError: () => {} })
    .exitOverride((error) => {
      throw error.exitCode === 0 ? error : usageError(error, command.name());
    });
  if (spec.argument) command.argument(...spec.argument);
  const common = group("General", [
    flag("--config <file>", "YAML that holds any flag by its name; the command line wins"),
    flag("--log <level>", "info (default), warn or error", oneOf(LOG_LEVELS)),
  ]);
  // Both targets have some flags. The later group's stands.
  const options = new Map([...spec.flags, ...common].map((option) => [option.long, option]));
  for (const option of options.values()) command.addOption(option);
  const examples = spec.examples.map((example) => `  ${example}`).join("\n");
  command.addHelpText("after", `${spec.notes ? `\n${spec.notes}\n` : ""}\nExamples:\n${examples}`);
  return command.action(async () => {
    const { config } = command.opts();
    if (config !== undefined) await (await import("./config_file.ts")).applyConfig(command, config);
    setLogLevel(command.opts().log ?? "info");
    if (command.opts().vllmArgs !== undefined) {
      (await import("./flags/vllm_args.ts")).applyVllmArgs(command);
    }
    // A gate that never came to its verdict would pass.
    if (command.opts().assert || command.opts().abortOn) outliveReader();
    await spec.run(command.args, withShardIndex(command.opts()) as Flags);
  });
}

/** A scheduler gives every task the same arguments, and each needs files of its own. */
function withShardIndex(flags: OptionValues): OptionValues {
  return Object.fromEntries(
    Object.entries(flags).map(([key, value]) => {
      const isNamed = flags.shard && typeof value === "string";
      return [key, isNamed ? value.replaceAll("{shard}", flags.shard.index) : value];
    }),
  );
}

function usageError({ code, message }: CommanderError, name: string): InputError {
  const unknown = code === "commander.unknownOption" && /'--([^'=]+)/.exec(message)?.[1];
  const text = message.replace(/^error: /, "").replace("\n", " ").replace(/\.$/, "")
    // The value of a mistyped flag may be a key.
    .replace(/(unknown option '[^=']*)=.*'/s, "$1'")
    .replace(/^option '(\S+)[^']*' argument ('.*') is invalid\./s, "$1 $2:");
  return new InputError(
    (unknown && blisFlagRefusal(unknown)) ||
      `${text}; see \`${name === "replay" ? "replay replay" : name} --help\``,
  );
}
