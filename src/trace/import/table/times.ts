// The times of a table: their units, and whether they are on one clock.
import type { NumberColumn } from "../../column.ts";
import type { TimeUnit } from "../../read_options.ts";
import { BLANK } from "../../record.ts";
import { BadValue, checkRange, parseNumber, quote } from "../../spelling.ts";
import type { Calls } from "../calls/calls.ts";
import { momentParser } from "../dates.ts";
import type { Reading } from "../reading.ts";
import { TimeColumn } from "../time_column.ts";
import { type TimeRole, unitOfName } from "./names.ts";
import { Instant } from "./rows.ts";

/** No request takes this long, so a time so far from its start is on another clock. */
const LONGEST_REQUEST_US = 6 * 3600e6;

export const UNIT_REMEDY = "give it with --time-unit s, ms, us or ns";

/** Whether a text is meant as a date, and not as a number. */
export function isDateLike(text: string): boolean {
  return text.includes(":") ||
    /^\d+[-/]\d+[-/]\d+|\d\W*[a-z]{3}\w*\W*\d|^[a-z]{3,9}\W+\d+\W+\d{4}/i.test(text);
}

export class TableTimes {
  readonly #reading: Reading;
  readonly #calls: Calls;
  readonly #columns = new Map<TimeRole, { name: string; unit?: TimeUnit; times: TimeColumn }>();
  readonly #parseMoment = momentParser();

  constructor(reading: Reading, calls: Calls) {
    this.#reading = reading;
    this.#calls = calls;
  }

  /** Where the values of a role go. The first part of a trace names it. */
  column(role: TimeRole, name: string, names: readonly string[]): TimeColumn {
    const unit = unitOfName(name, names);
    const known = this.#columns.get(role);
    if (known && known.unit !== unit) {
      throw this.#reading.error(
        `${name} and ${known.name} differ in unit; convert each part first`,
      );
    }
    if (known) return known.times;
    const { startUs, firstTokenUs, endUs } = this.#calls;
    const targets: { [R in TimeRole]?: NumberColumn } = {
      time: startUs,
      first_token: firstTokenUs,
      end: endUs,
      think: this.#reading.table.columns.thinkTimeUs,
    };
    const times = new TimeColumn(this.#reading, name, targets[role]);
    this.#columns.set(role, { name, unit, times });
    return times;
  }

  /** Throws {@link BadValue}. */
  set(times: TimeColumn, row: number, value: unknown, commaSeparated: boolean): void {
    if (value instanceof Instant) {
      times.setDate(row, { dayFirstUs: value.us, monthFirstUs: value.us });
    } else if (typeof value === "string" && (times.isDates || isDateLike(value))) {
      times.setDate(row, this.#parseMoment(value.trim()));
    } else if (typeof value === "string" || typeof value === "number") {
      const number = typeof value === "string" ? parseNumber(value, { commaSeparated }) : value;
      times.setNumber(row, number >= 0 ? number : checkRange(number, String(value)));
    } else throw new BadValue("this is no time; write a date or a number");
  }

  /** The microseconds of a role, once they are settled. */
  valuesUs(role: TimeRole): NumberColumn | undefined {
    return this.#columns.get(role)?.times.values;
  }

  /** Leaves whole microseconds in the calls, and returns the roles that proved of no use. */
  settle(): TimeRole[] {
    const unused: TimeRole[] = [];
    let startUnit: TimeUnit | undefined;
    let isFlagTaken = false;
    const { timeUnit } = this.#reading.options;
    for (const [role, { name, unit: named, times }] of this.#columns) {
      const isMoment = role === "time" || role === "first_token" || role === "end";
      const own = named ?? (isMoment ? times.unixUnit : undefined);
      // A flag that was needed for the start may not be meant for a length that nobody asked for.
      const mayTakeFlag = isMoment || !isFlagTaken || this.#isAsked(role);
      const unit = own ?? (mayTakeFlag ? timeUnit : undefined) ??
        (isMoment ? startUnit : undefined);
      if (role === "time") isFlagTaken = !times.isDates && own === undefined;
      const isSpare = (role === "ttft" || role === "latency") && !this.#isAsked(role);
      if (times.count === 0 || (isSpare && unit === undefined)) unused.push(role);
      else if (times.isDates && isMoment) times.settleDates();
      else if (times.isDates || unit === undefined) {
        const fault = times.isDates
          ? `${quote(name)} holds dates, and ${role} is a length of time; map another column`
          : `the unit of ${quote(name)} cannot be told from its name or size; ${UNIT_REMEDY}`;
        this.#doubt(role, fault);
        unused.push(role);
      } else if (role === "time") startUnit = times.settleStarts(unit);
      else times.settleNumbers(unit);
    }
    const isUsed = (role: TimeRole): boolean => this.#columns.has(role) && !unused.includes(role);
    for (const role of ["first_token", "ttft"] as const) {
      if (!isUsed(role) || isUsed("end") || isUsed("latency")) continue;
      if (this.#isAsked(role)) {
        this.#doubt(role, "a first token needs an end too; add end= or latency= to --columns");
      }
      unused.push(role);
    }
    unused.forEach((role) => this.#drop(role));
    this.#addLengths();
    for (const role of ["first_token", "end"] as const) {
      if (this.#isOnClock(role)) continue;
      this.#drop(role);
      unused.push(role);
    }
    this.#checkRounding();
    return unused;
  }

  /** A column that is needed or was asked for must be sound. One that we chose is given up. */
  #doubt(role: TimeRole, fault: string): void {
    if (role === "time" || this.#isAsked(role)) throw this.#reading.error(fault);
    this.#reading.caveats.add(`a column was not used: ${fault}`);
  }

  #isAsked(role: TimeRole): boolean {
    const asked = this.#reading.options.columns ?? {};
    const alias = role === "ttft" ? asked.first_token : role === "latency" ? asked.end : undefined;
    return (asked[role] ?? alias) !== undefined;
  }

  #drop(role: TimeRole): void {
    const values = this.valuesUs(role);
    for (let row = 0; values?.used && row < this.#reading.table.length; row++) {
      values.set(row, BLANK);
    }
    this.#columns.delete(role);
  }

  /** Turns `ttft` and `latency` into moments. */
  #addLengths(): void {
    const { startUs, firstTokenUs, endUs } = this.#calls;
    const [ttftUs, latencyUs] = [this.valuesUs("ttft"), this.valuesUs("latency")];
    const { length } = this.#reading.table;
    if (!this.#columns.has("time") && this.#columns.has("end")) {
      // The end is the only moment, so the start follows from it. The clock moves to keep it above 0.
      let longestUs = 0;
      for (let row = 0; row < length; row++) {
        longestUs = Math.max(longestUs, latencyUs?.get(row) ?? 0);
      }
      for (let row = 0; row < length; row++) {
        if (firstTokenUs.get(row) !== BLANK) {
          firstTokenUs.set(row, firstTokenUs.get(row) + longestUs);
        }
        const atUs = endUs.get(row) + longestUs;
        startUs.set(row, atUs - Math.max(0, latencyUs?.get(row) ?? 0));
        endUs.set(row, BLANK);
      }
      if (!latencyUs) {
        this.#reading.caveats.add("rows have no start time, so the time of each end stands in");
      }
    }
    for (const [lengthsUs, momentsUs] of [[ttftUs, firstTokenUs], [latencyUs, endUs]] as const) {
      for (let row = 0; lengthsUs && startUs.used && row < length; row++) {
        if (lengthsUs.get(row) !== BLANK) momentsUs.set(row, startUs.get(row) + lengthsUs.get(row));
      }
    }
  }

  #isOnClock(role: "first_token" | "end"): boolean {
    const [column, start] = [this.#columns.get(role), this.#columns.get("time")];
    if (!column || !start) return true;
    let astray = 0;
    for (let row = 0; row < this.#reading.table.length; row++) {
      const us = column.times.values.get(row);
      const tookUs = us - start.times.values.get(row);
      if (us !== BLANK && (tookUs < 0 || tookUs > LONGEST_REQUEST_US)) astray++;
    }
    if (astray <= column.times.count / 10) return true;
    this.#doubt(
      role,
      `${quote(column.name)} does not follow ${quote(start.name)} in ${astray} of ` +
        `${column.times.count} rows, so it is on another clock or a length of time; with --columns, ` +
        `give time= a column on its clock, or map it as ${role === "end" ? "latency" : "ttft"}=`,
    );
    return false;
  }

  /** Times cut to the second turn steady traffic into a burst each second. */
  #checkRounding(): void {
    const { startUs } = this.#calls;
    const { table: { length }, caveats } = this.#reading;
    let ties = 0;
    for (let row = 0; row < length; row++) {
      if (startUs.get(row) % 1e6 !== 0) return;
      if (row > 0 && startUs.get(row) === startUs.get(row - 1)) ties++;
    }
    if (ties < Math.max(10, length / 5) || ties === length - 1) return;
    caveats.add("every time is a whole second, so the requests of each second arrive as one burst");
  }
}
