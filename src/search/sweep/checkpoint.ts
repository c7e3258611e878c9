// The points of a sweep so far: JSON Lines of a header and then a line for each point, which is on
// the disk before the next starts. A point goes by a fingerprint of all that decides it.
import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import manifest from "../../../package.json" with { type: "json" };
import { causeOf, codeOf, InputError, RunError } from "../../errors.ts";
import type { Voice } from "../../fit/profiled.ts";
import { fingerprint } from "../../run/fingerprint.ts";
import { firstReleaseJob, isStillTrue } from "./first_release.ts";
import type { Job } from "./job.ts";
import type { Measurement } from "./measurement.ts";

const FORMAT = "replay-sweep-checkpoint";
const VERSION = 1;

interface Entry {
  /** Fingerprints of the trace with the cell's job, and of the trace with the point's. */
  readonly cell: string;
  readonly point: string;
  /** Who wrote it. The first release did not say. */
  readonly release?: string;
  readonly measurement: Measurement;
}

export class Checkpoint {
  readonly path: string;
  readonly #digest: string;
  readonly #saved = new Map<string, Measurement>();
  readonly #savedByFirstRelease = new Map<string, Measurement>();
  /** This sweep makes the file, and has put no point in it yet. */
  #isBlank: boolean;
  /** What must be written before the first new point. */
  #opening = `${JSON.stringify({ format: FORMAT, version: VERSION })}\n`;

  /**
   * @param digest The trace's.
   * @param cells The jobs of this sweep's cells. A file of others alone is refused.
   */
  constructor(path: string, digest: string, cells: readonly Job[], { warn, note }: Voice = {}) {
    this.path = path;
    this.#digest = digest;
    this.#isBlank = !existsSync(path);
    const entries = this.#isBlank ? [] : this.#read(warn);
    const names = new Set(cells.map((job) => this.#nameOf(job)));
    const oldNames = new Set(cells.map((job) => this.#oldNameOf(job)));
    for (const { cell, point, release, measurement } of entries) {
      if (release !== undefined && names.has(cell)) this.#saved.set(point, measurement);
      if (release === undefined && oldNames.has(cell)) {
        this.#savedByFirstRelease.set(point, measurement);
      }
    }
    const count = this.#saved.size + this.#savedByFirstRelease.size;
    if (count > 0) note?.(`resuming with ${count} points from ${path}`);
    if (this.#savedByFirstRelease.size > 0 && cells.some(({ live }) => live?.hasOwnHeaders)) {
      warn?.(
        `${path} is from a release that did not note headers or keys; if they have changed since, ` +
          "name a new --checkpoint",
      );
    }
    if (count > 0 || entries.length === 0) return;
    if (entries.every(({ release }) => release === manifest.version)) {
      throw new InputError(
        `${path} holds the points of a sweep with another trace or other flags, headers or keys; ` +
          "use those again, or name a new --checkpoint",
      );
    }
    // Defaults and latency models change between releases, and a fingerprint cannot say what did.
    warn?.(
      `the points in ${path} are of another release, and of other flags or of defaults that have ` +
        "changed since; they stay in the file, but every point runs again",
    );
  }

  /** Makes the file, so that a bad path is named before a point has been paid for. */
  open(): void {
    this.#append(this.#opening);
  }

  get(job: Job): Measurement | undefined {
    const saved = this.#saved.get(this.#nameOf(job));
    if (saved || this.#savedByFirstRelease.size === 0) return saved;
    const old = this.#savedByFirstRelease.get(this.#oldNameOf(job));
    return old && isStillTrue(old, job) ? old : undefined;
  }

  add(cell: Job, point: Job, measurement: Measurement): void {
    const names = { cell: this.#nameOf(cell), point: this.#nameOf(point) };
    const entry: Entry = { ...names, release: manifest.version, measurement };
    this.#isBlank = false;
    this.#append(`${JSON.stringify(entry)}\n`);
  }

  /** A sweep that came to no point leaves no file behind. */
  close(): void {
    if (this.#isBlank && existsSync(this.path)) rmSync(this.path);
  }

  #nameOf(job: Job): string {
    // What a profile doubts changes no point, and names a file that may have moved.
    const simulator = job.simulator && { ...job.simulator, doubt: undefined };
    return fingerprint([this.#digest, { ...job, simulator }]);
  }

  #oldNameOf(job: Job): string {
    return fingerprint([this.#digest, firstReleaseJob(job)]);
  }

  #append(text: string): void {
    let descriptor;
    try {
      descriptor = openSync(this.path, "a");
    } catch (error) {
      throw this.#error("write", causeOf(error));
    }
    try {
      writeFileSync(descriptor, text);
      fsyncSync(descriptor);
    } catch (error) {
      // A device cannot be synced, and need not be.
      if (codeOf(error) === "EINVAL") return;
      throw new RunError(`cannot write ${this.path}: ${causeOf(error)}`);
    } finally {
      closeSync(descriptor);
    }
  }

  #read(warn: Voice["warn"]): Entry[] {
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
      warn?.(`${this.path}: a damaged line is left out, and its point runs again`);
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
