import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Command } from "commander";
import { type Verdict, verifyLog } from "../../run/log/verify.ts";
import type { TraceOrigin } from "../../run/log/header.ts";
import { InputError } from "../../errors.ts";
import { fileBytes } from "../../trace/text_source.ts";
import type { Trace } from "../../trace/trace.ts";
import { generate, type GeneratorOptions } from "../../workload/generator.ts";
import { defineCommand } from "../command.ts";
import { EXIT, setExitCode } from "../exit.ts";
import { flag, group } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { openTrace } from "../flags/trace.ts";
import { complain, isTerminal, STDIN } from "../stdio.ts";
import { textTable } from "../text_table.ts";

interface Flags extends FormatFlags {
  readonly trace?: string;
}

export function command(): Command {
  return defineCommand<Flags>({
    name: "verify",
    description: "Run an event log's scenario again, and name the first event that differs. " +
      "A live run's recorded completions are fed back through the engine. Exits 3 unless all agree.",
    argument: ["<LOG>", "a file written by --event-log"],
    flags: group("Options", [
      flag("--trace <trace>", "the run's trace, if it has moved or came from stdin"),
      formatFlag(),
    ]),
    examples: ["replay traces/chat.csv --event-log run.jsonl && replay verify run.jsonl"],
    async run([path], flags): Promise<void> {
      const verdict = await verifyLog(
        () => fileBytes(path),
        path,
        ({ trace }) => traceOf(trace, path, flags.trace),
      );
      if (verdict.result !== "identical") {
        complain(`${path}: ${verdict.message}`);
        setExitCode(EXIT.checkFailed);
      }
      printResult(verdict, flags, verdictTable);
    },
  });
}

async function traceOf(origin: TraceOrigin, logPath: string, given?: string): Promise<Trace> {
  if (given !== undefined) {
    return await openTrace({ ...origin, path: given, headerPath: undefined });
  }
  if (origin.generator) return generate(origin.generator as GeneratorOptions);
  // The path is as the run was given it, so it may hold from here or from where the log is.
  const find = (path?: string): string | undefined => {
    if (path === undefined || path === "-" || existsSync(path)) return path;
    const beside = resolve(dirname(logPath), path);
    return existsSync(beside) ? beside : path;
  };
  try {
    if (origin.path === "-" && isTerminal(STDIN)) throw new InputError("it came from stdin");
    return await openTrace({
      ...origin,
      path: find(origin.path),
      headerPath: find(origin.headerPath),
    });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${logPath} needs its trace; name it with --trace (${error.message})`);
  }
}

function verdictTable({ result, message, first_difference: difference }: Verdict): string {
  const sides = difference && [
    ["logged", JSON.stringify(difference.logged)],
    ["run again", JSON.stringify(difference.rerun)],
  ];
  return textTable([[result, message], ...sides ?? []]);
}
