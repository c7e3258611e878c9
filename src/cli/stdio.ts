// Results go to stdout; progress, notes and warnings go to stderr.
import { Buffer } from "node:buffer";
import { write, writeSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { causeOf, codeOf, RunError } from "../errors.ts";

export const [STDIN, STDOUT, STDERR] = [0, 1, 2];

/** BLIS's levels. We have three kinds of message: notes, warnings and errors. */
export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "panic"] as const;

let level: typeof LOG_LEVELS[number] = "info";
let hasStatusLine = false;
let dropsRepeats = false;
let outlivesReader = false;
const said = new Set<string>();
const warnings = new Set<string>();

/** Whoever read our output has stopped. The command ends quietly. */
export class ClosedPipe extends Error {}

/** From now on, output that nobody reads is dropped, and the command goes on to its exit code. */
export function outliveReader(): void {
  outlivesReader = true;
}

export function setLogLevel(to: typeof LOG_LEVELS[number]): void {
  level = to;
}

export function isTerminal(descriptor: number): boolean {
  return isatty(descriptor);
}

/** Writes all of `text`, and waits if the reader is slow. */
export function writeAll(descriptor: number, text: string, name: string): void {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length;) {
    try {
      at += writeSync(descriptor, bytes, at);
    } catch (error) {
      if (!isBusy(error, descriptor, name)) return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/** Writes all of `text` from another thread, so that a slow disk or reader holds nothing up. */
export async function writeAllLater(descriptor: number, text: string, name: string): Promise<void> {
  for (let rest = Buffer.from(text); rest.length > 0;) {
    try {
      const written = await new Promise<number>((resolve, reject) =>
        write(descriptor, rest, (error, count) => error ? reject(error) : resolve(count))
      );
      rest = rest.subarray(written);
    } catch (error) {
      if (!isBusy(error, descriptor, name)) return;
      await sleep(5);
    }
  }
}

/** Whether a failed write is worth trying again. Throws unless it is, or can be done without. */
function isBusy(error: unknown, descriptor: number, name: string): boolean {
  if (codeOf(error) === "EAGAIN") return true;
  const isClosed = codeOf(error) === "EPIPE" && descriptor === STDOUT;
  if (isClosed && outlivesReader) return false;
  throw isClosed ? new ClosedPipe() : new RunError(`cannot write ${name}: ${causeOf(error)}`);
}

export function print(text: string): void {
  showStatus("");
  writeAll(STDOUT, text, "the output");
}

export function printJson(value: unknown): void {
  print(`${JSON.stringify(value, null, 2)}\n`);
}

export function note(message: string): void {
  if (shows("info")) say(message);
}

export function warn(message: string): void {
  warnings.add(message);
  if (shows("warn")) say(`warning: ${message}`);
}

export function warningsSoFar(): string[] {
  return [...warnings];
}

/** A result with the warnings so far, also those that `--log` kept off stderr. */
export function withWarnings<T>(result: T): T & { warnings: string[] } {
  return { ...result, warnings: warningsSoFar() };
}

export function complain(message: string): void {
  say(`error: ${message}`);
}

/** While `work` runs, a message that such work has given before is left out. */
export async function withoutRepeats<T>(work: () => Promise<T>): Promise<T> {
  dropsRepeats = true;
  try {
    return await work();
  } finally {
    dropsRepeats = false;
  }
}

/** Shows a line on a terminal in place of the last such. Empty text clears it. */
export function showStatus(text: string): void {
  if (text === "" ? !hasStatusLine : !shows("info") || !isTerminal(STDERR)) return;
  hasStatusLine = text !== "";
  writeStderr(`\r${text}\x1b[K`);
}

/** Like {@link showStatus}, with notes above the line, and without waiting for the terminal. */
export async function showStatusLater(text: string, lasting: readonly string[]): Promise<void> {
  if (!shows("info") || !isTerminal(STDERR)) return;
  const above = lasting.map((message) => `replay: ${printable(message)}\x1b[K\n`);
  // A line that wrapped could not be written over.
  const line = text.slice(0, (process.stderr.columns || 80) - 1);
  hasStatusLine = line !== "";
  await writeAllLater(STDERR, `\r${above.join("")}${line}\x1b[K`, "stderr");
}

/** Keeps a user's text from steering the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, "\ufffd");
}

function shows(wanted: typeof LOG_LEVELS[number]): boolean {
  return LOG_LEVELS.indexOf(level) <= LOG_LEVELS.indexOf(wanted);
}

function say(message: string): void {
  if (dropsRepeats && said.has(message)) return;
  if (dropsRepeats) said.add(message);
  showStatus("");
  writeStderr(`replay: ${printable(message)}\n`);
}

function writeStderr(text: string): void {
  try {
    writeAll(STDERR, text, "stderr");
  } catch {
    // There is nowhere left to report this, and the results may still reach stdout.
  }
}
