// Any table with a row for each request: CSV, JSON Lines, a JSON array or Parquet.
import { LIMITS } from "../../limits.ts";
import type { Role } from "../../read_options.ts";
import { BLANK } from "../../record.ts";
import type { Sheet } from "../../sheet.ts";
import { BadValue, bareName, counted, parseCount, quote } from "../../spelling.ts";
import { Calls } from "../calls/calls.ts";
import { settleHashBlocks } from "../hash_blocks.ts";
import type { JsonEntry } from "../json_entry.ts";
import { MOONCAKE_BLOCK_TOKENS } from "../mooncake.ts";
import type { Format, Imported, JsonImporter, Reading, SheetImporter } from "../reading.ts";
import type { TimeColumn } from "../time_column.ts";
import { askedNames, chooseColumns, spelled } from "./choice.ts";
import { type Mapping, TIME_ROLES } from "./names.ts";
import { EntryRows, type Rows, SheetRows } from "./rows.ts";
import { TableTimes } from "./times.ts";

/** LiteLLM's `call_type`s that generate text. */
const GENERATING = /completion|responses|messages|generate_content|pass_?through/;
const STATUS_WORDS: readonly [string, RegExp][] = [
  ["timeout", /^(timeout|timedout|408|504)$/],
  ["incomplete", /^(incomplete|cancell?ed|aborted|499)$/],
  ["error", /^(fail|err|false$|[45]\d\d$)/],
];

export const TABLE: Format<TableImporter> = {
  name: "table",
  start: (reading) => new TableImporter(reading),
};

export class TableImporter implements JsonImporter, SheetImporter {
  readonly #reading: Reading;
  readonly #calls: Calls;
  readonly #times: TableTimes;
  readonly #statuses = new Map<string, string>();
  #rows!: Rows;
  #mapping: Mapping = {};
  #timeColumns: { column: number; clock?: number; times: TimeColumn; isNeeded: boolean }[] = [];
  #callType = -1;
  #cacheHit = -1;
  #overCached = 0;
  #totals = { input: 0, output: 0 };

  constructor(reading: Reading) {
    this.#reading = reading;
    this.#calls = new Calls(reading);
    this.#times = new TableTimes(reading, this.#calls);
  }

  /** The columns that it reads of the current file. */
  get usedNames(): string[] {
    return [...Object.values(this.#mapping).flat(), this.#callType, this.#cacheHit]
      .flatMap((column) => this.#rows.names[column] ?? []);
  }

  read(sheet: Sheet, blocks: AsyncIterable<string>): Promise<void> {
    this.#start(new SheetRows(sheet));
    // These refuse a name that comes twice, and a row that ends too soon.
    for (const [role, columns] of Object.entries(this.#mapping)) {
      for (const name of columns.map((column) => sheet.layout.names[column])) {
        if (["time", "input", "output"].includes(role)) sheet.require(name);
        else sheet.find(name);
      }
    }
    return sheet.read(blocks, () => this.#addRow());
  }

  startFile(sample: readonly JsonEntry[]): void {
    this.#start(new EntryRows(sample, askedNames(this.#reading.options.columns)));
  }

  add(entry: JsonEntry): void {
    const rows = this.#rows as EntryRows;
    if (rows.moveTo(entry)) {
      // A key that the first rows lack may still be one that we read.
      const mapping = { ...chooseColumns(this.#reading, rows), ...this.#mapping };
      if (mapping.time && !this.#mapping.time) {
        throw rows.error(mapping.time[0], "earlier rows have no time; add theirs, or remove them");
      }
      this.#use(rows, mapping);
    }
    this.#addRow();
  }

  finish(): Imported {
    const reading = this.#reading;
    const { table, caveats, interpretation } = reading;
    const unused: readonly string[] = this.#times.settle();
    interpretation.columns = Object.fromEntries(
      Object.entries(interpretation.columns!).filter(([role]) => !unused.includes(role)),
    );
    const [uncounted, others] = [reading.leftOut("without_counts"), reading.leftOut("other_calls")];
    if (table.length === 0 && uncounted + others > 0) {
      throw reading.error("no row is a call with token counts; name their columns with --columns");
    }
    if (uncounted > 0) {
      caveats.add(`${counted(uncounted, "row")} had no token counts, and went unread`);
    }
    if (others > 0) {
      caveats.add(`${counted(others, "call")} generated no text (see call_type), and went unread`);
    }
    if (this.#overCached > table.length / 10) {
      const { input, cached } = interpretation.columns!;
      caveats.add(
        `${
          counted(this.#overCached, "row")
        } had more cached tokens than prompt tokens; if ${input} leaves ` +
          `those out, use --columns 'input=${input}+${cached}'`,
      );
    }
    const waitsUs = this.#times.valuesUs("wait_after");
    const imported = this.#calls.finish({ continuity: "unknown", isMeasured: true }, (rows) => {
      for (let at = 1; waitsUs && at < rows.length; at++) {
        table.columns.thinkTimeUs.set(rows[at], waitsUs.get(rows[at - 1]));
      }
    });
    settleHashBlocks(reading, false);
    return imported;
  }

  #start(rows: Rows): void {
    const mapping = chooseColumns(this.#reading, rows);
    const roles = (of: Mapping): string => TIME_ROLES.filter((role) => of[role]).join();
    if (this.#rows && roles(mapping) !== roles(this.#mapping)) {
      throw this.#reading.error(
        "its times differ from those of the part before; convert each first",
      );
    }
    this.#use(rows, mapping);
  }

  #use(rows: Rows, mapping: Mapping): void {
    this.#reading.interpretation.columns = spelled(mapping, rows.names);
    this.#rows = rows;
    this.#mapping = mapping;
    this.#timeColumns = TIME_ROLES.flatMap((role) => {
      const [column, clock] = mapping[role] ?? [];
      if (column === undefined) return [];
      const times = this.#times.column(role, rows.names[column], rows.names);
      return [{ column, clock, times, isNeeded: role === (mapping.time ? "time" : "end") }];
    });
    const bare = rows.names.map(bareName);
    this.#callType = bare.indexOf("calltype");
    this.#cacheHit = this.#callType < 0 ? -1 : bare.indexOf("cachehit");
  }

  #addRow(): void {
    const rows = this.#rows;
    const reading = this.#reading;
    const callType = this.#callType < 0 ? "" : rows.text(this.#callType);
    if (callType !== "" && !GENERATING.test(callType)) return reading.leaveOut("other_calls");
    if (this.#cacheHit >= 0 && rows.text(this.#cacheHit).toLowerCase() === "true") {
      return reading.leaveOut("answered_by_gateway");
    }
    const [input, output] = [this.#count("input"), this.#count("output")];
    if (input === undefined && output === undefined) return reading.leaveOut("without_counts");
    const status = this.#status();
    if (input === undefined || (output === undefined && status === "ok")) {
      const [column] = this.#mapping[input === undefined ? "input" : "output"]!;
      throw rows.error(column, "the count is missing; fill it in, or remove the row");
    }
    const totals = this.#totals;
    // A spreadsheet's last row may hold the sums of those above it.
    if (input === totals.input && output === totals.output && reading.table.length > 3) {
      return reading.leaveOut("sums");
    }
    totals.input += input;
    totals.output += output ?? 0;
    const [prefix, prefixGroup] = [this.#count("prefix"), this.#text("prefix_group")];
    // A prefix that no group names is what the round keeps of its history.
    const keptTokens = this.#mapping.prefix_group ? undefined : prefix;
    const cachedTokens = this.#count("cached") ?? BLANK;
    if (cachedTokens > input + (prefix ?? 0)) this.#overCached++;
    const hashIds = this.#mapping.hashes ? rows.hashIds(this.#mapping.hashes[0]) : "";
    const record = {
      inputTokens: input + (keptTokens ?? 0),
      outputTokens: output ?? 0,
      prefixTokens: (prefix ?? 0) - (keptTokens ?? 0),
      cachedTokens,
      status,
      hashIds,
      hashBlockTokens: hashIds === "" ? BLANK : MOONCAKE_BLOCK_TOKENS,
    };
    const facts = { thread: this.#text("session"), turn: this.#count("round"), keptTokens };
    const row = this.#calls.add(record, facts, rows.line);
    const { columns } = reading.table;
    columns.prefixGroup.set(row, prefixGroup, true);
    columns.model.set(row, this.#text("model"), true);
    columns.tenantId.set(row, this.#text("tenant"), true);
    columns.sloClass.set(row, this.#text("class"), true);
    for (const { column, clock, times, isNeeded } of this.#timeColumns) {
      const value = clock === undefined
        ? rows.value(column)
        : `${rows.text(column)} ${rows.text(clock)}`;
      try {
        if (value !== undefined) this.#times.set(times, row, value, rows.isCommaSeparated);
        else if (isNeeded) throw new BadValue("the time is missing; fill it in, or remove the row");
      } catch (error) {
        throw error instanceof BadValue ? rows.error(column, error.message) : error;
      }
    }
  }

  #text(role: Role): string {
    const columns = this.#mapping[role];
    return columns ? this.#rows.text(columns[0]) : "";
  }

  #status(): string {
    const text = this.#text("status");
    let status = this.#statuses.get(text);
    if (status !== undefined) return status;
    status = STATUS_WORDS.find(([, words]) => words.test(bareName(text)))?.[0] ?? "ok";
    if (this.#statuses.size < LIMITS.columns) this.#statuses.set(text, status);
    return status;
  }

  /** The sum of a role's columns; undefined if all are missing. */
  #count(role: Role): number | undefined {
    const max = LIMITS.tokensPerRequest;
    let sum: number | undefined;
    for (const column of this.#mapping[role] ?? []) {
      const value = this.#rows.value(column);
      if (value === undefined) continue;
      const isPlain = typeof value === "number" && Number.isInteger(value) && value >= 0;
      try {
        if (typeof value === "object") throw new BadValue("a list or object is not a count");
        sum = (sum ?? 0) +
          (isPlain ? value : parseCount(String(value), max, this.#rows.isCommaSeparated));
        if (sum > max) {
          throw new BadValue(`${quote(String(sum))} is over the limit of ${max}; use less`);
        }
      } catch (error) {
        throw error instanceof BadValue ? this.#rows.error(column, error.message) : error;
      }
    }
    return sum;
  }
}
