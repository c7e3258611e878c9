// Finds the command, runs it, and turns whatever it throws into one message and an exit code.
import { existsSync } from "node:fs";
import process from "node:process";
import { CommanderError } from "commander";
import { InputError, RunError } from "../errors.ts";
import { nearNames, quote } from "../trace/spelling.ts";
import { COMMANDS } from "./command_table.ts";
import { EXIT } from "./exit.ts";
import { discardOutputs } from "./output_file.ts";
import { overview } from "./overview.ts";
import { ClosedPipe, complain, print } from "./stdio.ts";

export async function main(): Promise<never> {
  try {
    await dispatch(process.argv.slice(2));
  } catch (error) {
    process.exitCode = exitCodeOf(error);
  }
  discardOutputs();
  process.exit();
}

async function dispatch(args: string[]): Promise<void> {
  if (args[0] === "help") args = [...args.slice(1, 2), "--help"];
  const [word = ""] = args;
  if (word === "--help" || word === "-h") return print(overview(COMMANDS));
  const isNamed = Object.hasOwn(COMMANDS, word);
  const [near] = /^[a-z]+$/.test(word) ? nearNames(word, Object.keys(COMMANDS), 1) : [];
  if (!isNamed && near && !existsSync(word) && !existsSync(`${word}.csv`)) {
    throw new InputError(`${quote(word)} is neither a command nor a file; did you mean ${near}?`);
  }
  const command = (await COMMANDS[isNamed ? word : "replay"].load()).command(COMMANDS);
  await command.parseAsync(args.slice(isNamed ? 1 : 0), { from: "user" });
}

function exitCodeOf(error: unknown): number {
  // Commander throws after it has shown the help.
  if (error instanceof CommanderError) return EXIT.ok;
  if (error instanceof ClosedPipe) return Number(process.exitCode ?? EXIT.ok);
  if (error instanceof InputError || error instanceof RunError) {
    complain(error.message);
    return error instanceof InputError ? EXIT.badInput : EXIT.failed;
  }
  complain(`this is a bug in replay: ${error instanceof Error ? error.stack : error}`);
  return EXIT.failed;
}
