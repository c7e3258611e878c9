// The files that are written while a run lasts.
import { invariant } from "../errors.ts";
import { endingIn } from "../summary/ending.ts";
import { formatHeader, type TraceHeader } from "../trace/header.ts";
import type { Field, TraceRecord } from "../trace/record.ts";
import { inlineHeader, RowFormat, trailerLine } from "../trace/v2_writer.ts";
import type { Host, HostFile } from "./host.ts";
import type { Watch } from "./watch/watch.ts";

/** Two files, or `-` as `data` for one stream. */
export interface TracePaths {
  readonly header: string;
  readonly data: string;
}

export interface TraceSpec {
  readonly paths: TracePaths;
  /** Asked for at the start, and again at the end. */
  header(): TraceHeader;
  readonly fields: readonly Field[];
}

export interface TraceWriter {
  append(record: Partial<TraceRecord>): void;
  /** Writes the header of a growing trace again, so that a killed writer leaves what it knew. */
  updateHeader(): void;
}

/** Each is several seconds of a run at full speed, and a few megabytes. */
const TRACE_CAPACITY = 8192;
const TEXT_CAPACITY = 65_536;

/** Open the files, `begin`, and `commit` once nothing is left in the queue. */
export class RunFiles {
  readonly #host: Host;
  readonly #queue: Pick<Watch, "addWriter"> | undefined;
  readonly #files: HostFile[] = [];
  /** Those that can be read while they grow. */
  readonly #growing: HostFile[] = [];
  #finishTrace: (() => void) | undefined;

  /** With a queue, writes hold nothing up. Without one they block, so a slow disk slows the run. */
  constructor(host: Host, queue?: Pick<Watch, "addWriter">) {
    this.#host = host;
    this.#queue = queue;
  }

  /** @param name Its flag, without the dashes. */
  text(name: string, path: string): (text: string) => void {
    return this.#writer(name, this.#open(path, `--${name}`, true), String, TEXT_CAPACITY);
  }

  /** A recording on the real clock cannot be made again, so it grows in place. */
  trace({ paths, header, fields }: TraceSpec): TraceWriter {
    const grows = this.#queue !== undefined;
    const format = new RowFormat(fields);
    const data = this.#open(paths.data, "--trace-output", grows);
    const head = paths.data === "-" ? undefined : this.#open(paths.header, "--trace-output", grows);
    // The mark tells a reader that the writer was killed, unless a later header takes it away.
    const unfinished = (): TraceHeader => {
      const now = header();
      return { ...now, notes: { ...now.notes, unfinished: true } };
    };
    if (grows) head?.write(formatHeader(unfinished()));
    // A stream is marked only where it may be read without its writer's exit code being seen.
    const isMarked = grows || header().notes?.shard !== undefined;
    data.write((head ? "" : inlineHeader(isMarked ? unfinished() : header())) + format.names);
    this.#finishTrace = () => {
      const last = header();
      if (head && grows) head.replace(formatHeader(last));
      else if (head) head.write(formatHeader(last));
      else if (isMarked || endingIn(last)?.stop_reason) data.write(trailerLine(last));
    };
    const spell = (line: Partial<TraceRecord> | string): string =>
      typeof line === "string" ? line : format.row(line);
    const append = this.#writer("trace", data, spell, TRACE_CAPACITY);
    return {
      append,
      updateHeader: () =>
        head ? head.replace(formatHeader(unfinished())) : append(trailerLine(unfinished())),
    };
  }

  /** No earlier file is replaced until every new one has proved that it can be written. */
  begin(): void {
    this.flush();
    for (const file of this.#growing) file.publish();
  }

  flush(): void {
    for (const file of this.#growing) file.flush();
  }

  commit(): void {
    this.#finishTrace?.();
    for (const file of this.#files) file.flush();
    for (const file of this.#files) file.commit();
  }

  #open(path: string, flag: string, grows: boolean): HostFile {
    invariant(this.#host.open !== undefined, "a host that names a file can open it");
    const file = this.#host.open(path, flag);
    this.#files.push(file);
    if (grows) this.#growing.push(file);
    return file;
  }

  #writer<T>(
    name: string,
    file: HostFile,
    spell: (message: T) => string,
    capacity: number,
  ): (message: T) => void {
    return this.#queue?.addWriter(name, file, spell, capacity) ??
      ((message) => file.write(spell(message)));
  }
}
