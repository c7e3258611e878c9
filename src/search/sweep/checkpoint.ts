// The points of a sweep so far: JSON Lines of a header and then a line for each point, which is on
// the disk before the next starts.
import { closeSync, existsSync, fsyncSync, openSync, readFileSync, rmSync } from "node:fs";
import type { Measurement } from "./measurement.ts";
import { causeOf, codeOf, InputError } from "../../errors.ts";
import { claimOutput } from "../../cli/output_file.ts";
import { note, warn, writeAll } from "../../cli/stdio.ts";

const FORMAT = "replay-sweep-checkpoint";
const VERSION = 1;

interface Entry {
  /** Fingerprints of the trace with the cell's job, and of the trace with the point's. */
  readonly cell: string;
  readonly point: string;
  readonly measurement: Measurement;
}

export class Checkpoint {
  readonly path: string;
  readonly #saved = new Map<string, Measurement>();
  /** This sweep makes the file, and has put no point in it yet. */
  #isBlank: boolean;
  /** What must be written before the first new point. */
  #opening = `${JSON.stringify({ format: FORMAT, version: VERSION })}\n`;

  /** @param cells The fingerprints of this sweep's cells. A file of others alone is refused. */
  constructor(path: string, cells: readonly string[]) {
    this.path = path;
    claimOutput(path, "--checkpoint");
    this.#isBlank = !existsSync(path);
    const entries = this.#isBlank ? [] : this.#read();
    const own = entries.filter((entry) => cells.includes(entry.cell));
    if (entries.length > 0 && own.length === 0) {
      throw new InputError(
        `${path} holds the points of a sweep with another trace or other flags; use those again, ` +
          "or name a new --checkpoint",
      );
    }
    for (const { point, measurement } of own) this.#saved.set(point, measurement);
    if (own.length > 0) note(`resuming with ${own.length} points from ${path}`);
  }

  /** Makes the file, so that a bad path is named before a point has been paid for. */
  open(): void {
    this.#append(this.#opening);
  }

  get(point: string): Measurement | undefined {
    return this.#saved.get(point);
  }

  add(entry: Entry): void {
    this.#isBlank = false;
    this.#append(`${JSON.stringify(entry)}\n`);
  }

  /** A sweep that came to no point leaves no file behind. */
  close(): void {
    if (this.#isBlank && existsSync(this.path)) rmSync(this.path);
  }

  #append(text: string): void {
    let descriptor;
    try {
      descriptor = openSync(this.path, "a");
    } catch (error) {
      throw this.#error("write", causeOf(error));
    }
    try {
      writeAll(descriptor, text, this.path);
      fsyncSync(descriptor);
    } catch (error) {
      // A device cannot be synced, and need not be.
      if (codeOf(error) !== "EINVAL") throw error;
    } finally {
      closeSync(descriptor);
    }
  }

  #read(): Entry[] {
    let text;
    try {
      text = readFileSync(this.path, "utf8");
    } catch (error) {
      throw this.#error("read", causeOf(error));
    }
    if (text === "") return [];
    const [header, ...lines] = text.trim().split("\n").map(parseLine);
    if (header?.format !== FORMAT) throw this.#error("use", "it is not a sweep's checkpoint");
    if (header.version !== VERSION) throw this.#error("use", "another release wrote it");
    this.#opening = text.endsWith("\n") ? "" : "\n";
    const entries = lines.filter((line) => line?.measurement) as unknown as Entry[];
    if (entries.length < lines.length) {
      warn(`${this.path}: a damaged line is left out, and its point runs again`);
    }
    return entries;
  }

  #error(verb: string, cause: string): InputError {
    return new InputError(`cannot ${verb} ${this.path} (--checkpoint): ${cause}; use another path`);
  }
}

function parseLine(line: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
