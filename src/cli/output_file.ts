// Files that a command writes. Each appears whole or not at all, so a failed command leaves what
// was there before.
import {
  closeSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";
import { causeOf, InputError, RunError } from "../errors.ts";
import { STDOUT, writeAll, writeAllLater } from "./stdio.ts";

const BUFFER_LENGTH = 2 ** 16;

/** By real path, what each file is to this command. */
const claims = new Map<string, string>();
const unfinished = new Set<OutputFile>();

/** Notes a file that is read, so that no output may replace it. */
export function claimInput(path: string): void {
  claims.set(realPath(path), "an input");
}

/** Refuses an output that is an input, or another output. Returns its real path. */
export function claimOutput(path: string, flag: string): string {
  const real = realPath(path);
  if (statOf(path)?.isFile() === false) return path;
  const use = claims.get(real);
  if (use) {
    throw new InputError(`${flag} would overwrite ${path}, which is ${use}; use another name`);
  }
  claims.set(real, `the ${flag} file`);
  return real;
}

/** Removes what a failed command had begun to write. */
export function discardOutputs(): void {
  for (const file of unfinished) file.discard();
}

export class OutputFile {
  readonly #name: string;
  readonly #path: string;
  readonly #flag: string;
  /** Where the text goes until it is whole; absent if it goes straight to its place. */
  #draft: string | undefined;
  readonly #descriptor: number;
  #buffer = "";

  /**
   * Opens the file at once, so that a bad path is named before any work is done.
   * @param path `-` is stdout.
   */
  constructor(path: string, flag: string) {
    this.#flag = flag;
    this.#name = path === "-" ? "the output" : path;
    this.#path = path === "-" ? path : claimOutput(path, flag);
    if (path === "-") {
      this.#descriptor = STDOUT;
      return;
    }
    // A device or a pipe cannot be replaced.
    if (statOf(path)?.isFile() !== false) {
      this.#draft = join(dirname(this.#path), `.${basename(this.#path)}.${process.pid}.part`);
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
    if (!claims.delete(this.#path)) return;
    const next = new OutputFile(this.#name, this.#flag);
    next.write(text);
    next.commit();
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

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    // Opening it will say what is wrong, if anything is.
    return undefined;
  }
}

function realPath(path: string): string {
  return statOf(path)?.isFile() ? realpathSync(path) : resolve(path);
}
