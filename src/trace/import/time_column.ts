// A column of times as a file gives them, and the checks that settle what they mean.
import { InputError } from "../../errors.ts";
import { NumberColumn } from "../column.ts";
import { TIME_UNITS, TIME_UNITS_US, type TimeUnit } from "../read_options.ts";
import { BLANK } from "../record.ts";
import { BadValue } from "../spelling.ts";
import type { Moment } from "./dates.ts";
import type { Reading } from "./reading.ts";

/** Unix seconds from 2015 to 2039. */
const UNIX_SECONDS = [1.42e9, 2.2e9];
/** Mean gaps between requests that are likelier a wrong unit than real traffic. */
const [FAST_US, SLOW_US] = [2000, 3600e6];
/** Fewer rows than this may be a burst, or a day's odd requests. */
const TELLING_ROWS = 20;

export const UNIT_NAMES: Record<TimeUnit, string> = {
  s: "seconds",
  ms: "milliseconds",
  us: "microseconds",
  ns: "nanoseconds",
};

/** The unit in which a number is a Unix time of these years, if there is one. */
export function unixUnitOf(value: number): TimeUnit | undefined {
  return TIME_UNITS.find((unit) => {
    const seconds = value * TIME_UNITS_US[unit] / 1e6;
    return seconds >= UNIX_SECONDS[0] && seconds <= UNIX_SECONDS[1];
  });
}

/** Dates, or numbers whose unit is settled once all have been seen. */
export class TimeColumn {
  /** What was set, and whole microseconds once it is settled. */
  readonly values: NumberColumn;
  readonly #reading: Reading;
  readonly #name: string;
  /** How much later a date is if its month comes first. */
  readonly #swapUs = new NumberColumn();
  #notDayFirstRow = -1;
  #isDayFirst = false;
  #isDates: boolean | undefined;
  #count = 0;
  #least = Infinity;
  #most = -Infinity;
  #hasFractions = false;

  /** @param values Where to keep them. Rows that are never set keep its fallback. */
  constructor(reading: Reading, name: string, values = new NumberColumn(BLANK)) {
    this.#reading = reading;
    this.#name = name;
    this.values = values;
  }

  get count(): number {
    return this.#count;
  }

  get isDates(): boolean {
    return this.#isDates === true;
  }

  /** The unit in which every number is a Unix time, if there is one. */
  get unixUnit(): TimeUnit | undefined {
    const unit = unixUnitOf(this.#least);
    return unit === unixUnitOf(this.#most) ? unit : undefined;
  }

  setNumber(row: number, value: number): void {
    this.#take(false);
    if (value < this.#least) this.#least = value;
    if (value > this.#most) this.#most = value;
    if (!Number.isInteger(value)) this.#hasFractions = true;
    this.values.set(row, value);
  }

  setDate(row: number, { dayFirstUs, monthFirstUs }: Moment): void {
    this.#take(true);
    if (Number.isNaN(dayFirstUs)) {
      if (this.#notDayFirstRow < 0) this.#notDayFirstRow = row;
      return this.values.set(row, monthFirstUs);
    }
    this.values.set(row, dayFirstUs);
    if (Number.isNaN(monthFirstUs)) this.#isDayFirst = true;
    else if (monthFirstUs !== dayFirstUs) this.#swapUs.set(row, monthFirstUs - dayFirstUs);
  }

  /** Decides whether days or months come first, and refuses if that is open and matters. */
  settleDates(): void {
    const { table } = this.#reading;
    const isMonthFirst = this.#notDayFirstRow >= 0;
    let doubtful = isMonthFirst && this.#isDayFirst ? this.#notDayFirstRow : -1;
    let swapUs: number | undefined;
    for (let row = 0; this.#swapUs.used && !this.#isDayFirst && row < table.length; row++) {
      if (this.values.get(row) === BLANK) continue;
      if (isMonthFirst) this.values.set(row, this.values.get(row) + this.#swapUs.get(row));
      else if ((swapUs ??= this.#swapUs.get(row)) !== this.#swapUs.get(row) && doubtful < 0) {
        doubtful = row;
      }
    }
    if (doubtful < 0) return;
    throw new InputError(
      `${table.place(doubtful)} (${this.#name}): the dates are ambiguous, day or month first; ` +
        "write them as 2023-11-16",
    );
  }

  /**
   * The unit of start times that a format or a name says are in `said`: `--time-unit`, else that,
   * unless the numbers themselves show another. Doubts become caveats.
   */
  unitOfStarts(said: TimeUnit): TimeUnit {
    const { options, caveats } = this.#reading;
    const unit = options.timeUnit ?? said;
    const spanUs = (this.#most - this.#least) * TIME_UNITS_US[unit];
    const gapUs = spanUs / (this.#count - 1);
    const unix = this.unixUnit;
    const isUnix = unix !== undefined && unix !== unit;
    // A count of microseconds passes through the range of Unix seconds within its first hour.
    if (isUnix && (TIME_UNITS_US[unit] >= TIME_UNITS_US.ms || gapUs < FAST_US)) {
      const isClear = TIME_UNITS_US[unix] < TIME_UNITS_US[unit] || !(gapUs >= FAST_US);
      if (isClear && !options.timeUnit) return unix;
      caveats.add(
        `${this.#name} looks like Unix time in ${UNIT_NAMES[unix]}, and was read in ` +
          `${UNIT_NAMES[options.timeUnit ?? unix]}; --time-unit sets the unit`,
      );
      return options.timeUnit ?? unix;
    }
    if (options.timeUnit || unix || !(gapUs > 0)) return unit;
    if (unit === "us" && this.#hasFractions && gapUs < FAST_US) {
      throw this.#reading.error(
        `${this.#name} has fractions and spans only ${Number(spanUs.toFixed(3))} µs, so these ` +
          "look like seconds or milliseconds; give the unit, as in --time-unit s",
      );
    }
    // Whole microseconds are a deliberate choice, and bursts are written in them.
    const fastUs = TIME_UNITS_US[unit] > 1 ? FAST_US : FAST_US / 20;
    const isTelling = this.#count >= TELLING_ROWS;
    const isFast = gapUs < fastUs && spanUs < 60e6 && unit !== "s" &&
      (isTelling || this.#hasFractions);
    if (isFast || (gapUs > SLOW_US && isTelling)) {
      caveats.add(
        `${this.#name} was read in ${UNIT_NAMES[unit]}, so ${this.#count} requests span ` +
          `${Number((spanUs / 1e6).toPrecision(3))} s; if it has another unit, give --time-unit`,
      );
    }
    return unit;
  }

  /** Turns the numbers into whole microseconds. */
  settleNumbers(unit: TimeUnit): void {
    const unitUs = TIME_UNITS_US[unit];
    if (this.#most * unitUs > Number.MAX_SAFE_INTEGER) {
      throw this.#reading.error(
        `${this.#name} reaches ${this.#most}, which in ${UNIT_NAMES[unit]} is over the limit of ` +
          "285 years; give its unit with --time-unit",
      );
    }
    if (unitUs === 1 && !this.#hasFractions) return;
    for (let row = 0; row < this.#reading.table.length; row++) {
      const value = this.values.get(row);
      if (value !== BLANK) this.values.set(row, Math.round(value * unitUs));
    }
  }

  /** Settles numbers that are start times, and returns their unit. */
  settleStarts(said: TimeUnit): TimeUnit {
    const unit = this.unitOfStarts(said);
    this.settleNumbers(unit);
    if (this.#count > 0) this.#reading.interpretation.time_unit = unit;
    return unit;
  }

  #take(isDate: boolean): void {
    if ((this.#isDates ??= isDate) !== isDate) {
      throw new BadValue("the column mixes dates and numbers; write every time one way");
    }
    this.#count++;
  }
}
