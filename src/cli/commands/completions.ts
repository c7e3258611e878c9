import type { Command } from "commander";
import { InputError } from "../../errors.ts";
import { quote } from "../../trace/spelling.ts";
import { type CommandTable, defineCommand } from "../command.ts";
import { COMPLETION_SCRIPTS } from "../completion_scripts.ts";
import { print } from "../stdio.ts";

export function command(table: CommandTable): Command {
  return defineCommand({
    name: "completions",
    description: "Print a script that completes commands, flags and their values in a shell.",
    argument: ["<SHELL>", "bash, zsh or fish"],
    flags: [],
    examples: [
      "source <(replay completions bash)",
      "source <(replay completions zsh)",
      "replay completions fish > ~/.config/fish/completions/replay.fish",
    ],
    async run([shell]): Promise<void> {
      const write = Object.entries(COMPLETION_SCRIPTS).find(([name]) => name === shell)?.[1];
      if (!write) throw new InputError(`no completions for ${quote(shell)}; use bash, zsh or fish`);
      const commands = Object.entries(table).map(async ([name, { job, load }]) => {
        const command = (await load()).command(table);
        return { name, job, options: command.createHelp().visibleOptions(command) };
      });
      print(write(await Promise.all(commands)));
    },
  });
}
