// One trace in the making: what every importer is handed, and what it hands back.
import { InputError, type Warn } from "../../errors.ts";
import type { TraceHeader } from "../header.ts";
import type { ReadOptions } from "../read_options.ts";
import type { Sheet } from "../sheet.ts";
import { TraceTable } from "../table.ts";
import type { Interpretation } from "../trace.ts";
import type { JsonEntry } from "./json_entry.ts";

/** What an importer found out about its rows. */
export interface Imported {
  /** In place of the format's own name. */
  readonly format?: string;
  readonly header?: Partial<TraceHeader>;
  /** The first row of each benchmark, if the file holds several. */
  readonly runs?: readonly number[];
}

/** Turns the files of one format into rows of a reading's table. */
export interface Importer {
  /** Links the rows, once every file has been read. */
  finish(): Imported;
}

export interface JsonImporter extends Importer {
  /** Comes before a file's objects, with the first of them to look at. */
  startFile?(sample: readonly JsonEntry[]): void;
  add(entry: JsonEntry): void;
}

export interface SheetImporter extends Importer {
  read(sheet: Sheet, blocks: AsyncIterable<string>, headerPath?: string): Promise<void>;
}

export interface Format<I extends Importer = Importer> {
  readonly name: string;
  start(reading: Reading): I;
}

export interface JsonFormat extends Format<JsonImporter> {
  /** Whether one of a file's first objects shows it to be of this format. */
  matches(entry: JsonEntry): boolean;
  /**
   * Set if a folder of such files is one trace. A `tree` has them at any depth, among other files
   * of the tool that wrote them.
   */
  readonly folder?: "flat" | "tree";
}

export class Reading {
  readonly table: TraceTable;
  readonly options: ReadOptions;
  readonly warn: Warn;
  /** The reader's doubts about its numbers. They go into the header, so they name no path. */
  readonly caveats = new Set<string>();
  readonly interpretation: Interpretation = {};
  #started: { readonly format: Format; readonly importer: Importer } | undefined;

  constructor(source: string, options: ReadOptions, warn: Warn) {
    this.table = new TraceTable(source);
    this.options = options;
    this.warn = warn;
  }

  /** The importer of a format, which is the same one for each part of the trace. */
  importer<I extends Importer>(format: Format<I>): I {
    const started = this.#started ??= { format, importer: format.start(this) };
    if (started.format === format) return started.importer as I;
    throw new InputError(
      `${this.table.file} is ${format.name} and the part before it ${started.format.name}; ` +
        "the parts of one trace have one format, so convert each first, or leave out --parts",
    );
  }

  /** Counts entries that do not become rows, for `inspect` to show. */
  leaveOut(kind: string, count = 1): void {
    const counts = this.interpretation.left_out ??= {};
    counts[kind] = (counts[kind] ?? 0) + count;
  }

  leftOut(kind: string): number {
    return this.interpretation.left_out?.[kind] ?? 0;
  }

  dropCutRow(line: number): void {
    this.caveats.add(`line ${line}: the last row is cut off, and was dropped`);
  }

  /** An error about the file as a whole. */
  error(fault: string): InputError {
    return new InputError(`${this.table.file}: ${fault}`);
  }

  /** Undefined if no file had anything in it. */
  finish(): (Imported & { readonly format: string }) | undefined {
    return this.#started &&
      { format: this.#started.format.name, ...this.#started.importer.finish() };
  }
}
