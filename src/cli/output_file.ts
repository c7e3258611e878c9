// Files that a command writes. Each appears whole or not at all, so a failed command leaves what
// was there before.
import { closeSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { causeOf, InputError, RunError } from "../errors.ts";
import { claimOutput, releaseOutputs, statOf } from "./claims.ts";
import { STDOUT, writeAll, writeAllLater } from "./stdio.ts";

export { claimInput, claimOutput } from "./claims.ts";

const BUFFER_LENGTH = 2 ** 16;

const unfinished = new Set<OutputFile>();

/** Removes what a failed command had begun to write. */
export function discardOutputs(): void {
  for (const file of unfinished) file.discard();
  releaseOutputs();
}

export class OutputFile {
  readonly #name: string;
  readonly #path: string;
  /** Where the text goes until it is whole; absent if it goes straight to its place. */
  #draft: string | undefined;
  readonly #descriptor: number;
  #buffer = "";

  /**
   * Opens the file at once, so that a bad path is named before any work is done.
   * @param path `-` is stdout.
   */
  constructor(path: string, flag: string) {
    this.#name = path === "-" ? "the output" : path;
    this.#path = path === "-" ? path : claimOutput(path, flag);
    if (path === "-") {
      this.#descriptor = STDOUT;
      return;
    }
    // A device or a pipe cannot be replaced.
    if (statOf(path)?.isFile() !== false) {
      this.#draft = draftOf(this.#path);
    }
    try {
      this.#descriptor = openSync(this.#draft ?? path, "w", statOf(path)?.mode);
    } catch (error) {
      throw new InputError(`cannot write ${path} (${flag}): ${causeOf(error)}; use another path`);
    }
    unfinished.add(this);
  }

  write(text: string): void {
    this.#buffer += text;
    if (this.#buffer.length >= BUFFER_LENGTH) this.flush();
  }

  flush(): void {
    const text = this.#buffer;
    this.#buffer = "";
    writeAll(this.#descriptor, text, this.#name);
  }

  /** Puts the file in its place before it is whole, so that it can be read while it grows. */
  publish(): void {
    try {
      if (this.#draft) renameSync(this.#draft, this.#path);
    } catch (error) {
      throw new RunError(`cannot write ${this.#name}: ${causeOf(error)}`);
    }
    this.#draft = undefined;
  }

  /** Writes without holding up this thread. Wait for one call to end before the next. */
  append(text: string): Promise<void> {
    return writeAllLater(this.#descriptor, text, this.#name);
  }

  /** Gives a published file other content, whole or not at all. A device or a pipe is left. */
  replace(text: string): void {
    const stats = statOf(this.#path);
    if (stats?.isFile() === false) return;
    try {
      writeFileSync(draftOf(this.#path), text, { mode: stats?.mode });
      renameSync(draftOf(this.#path), this.#path);
    } catch (error) {
      throw new RunError(`cannot write ${this.#name}: ${causeOf(error)}`);
    }
  }

  /** Puts the file in its place. */
  commit(): void {
    this.flush();
    if (!unfinished.has(this)) return;
    try {
      closeSync(this.#descriptor);
    } catch (error) {
      throw new RunError(`cannot write ${this.#name}: ${causeOf(error)}`);
    }
    this.publish();
    unfinished.delete(this);
  }

  discard(): void {
    unfinished.delete(this);
    if (this.#draft) rmSync(this.#draft, { force: true });
  }
}

function draftOf(path: string): string {
  return join(dirname(path), `.${basename(path)}.${process.pid}.part`);
}
