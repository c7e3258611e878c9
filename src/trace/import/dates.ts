// Dates and times as people and spreadsheets spell them. Only their differences matter to a trace.
import { BadValue, quote } from "../spelling.ts";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const DATE_TIME =
  /^(.{6,40}?)(?:T|,? +|_)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$/i;

/** Unix microseconds under each reading of a date like 03/04/2024; NaN where that is no date. */
export interface Moment {
  readonly dayFirstUs: number;
  readonly monthFirstUs: number;
}

/** Makes a parser of date-times, which remembers the last date because rows share it. */
export function momentParser(): (text: string) => Moment {
  let lastDate = "";
  let daysUs = [NaN, NaN];
  return (text) => {
    const plainUs = lastDate.length === 10 && text.startsWith(lastDate) ? plainTimeUs(text) : NaN;
    if (plainUs >= 0 && daysUs[0] === daysUs[1]) {
      return { dayFirstUs: daysUs[0] + plainUs, monthFirstUs: daysUs[1] + plainUs };
    }
    const [, date, hour, minute, second, fraction = "", half, sign, zoneHour, zoneMinute] =
      DATE_TIME.exec(text.slice(0, 100)) ?? [];
    if (date !== undefined && date !== lastDate) daysUs = readDate(lastDate = date);
    if (date === undefined || daysUs.every(Number.isNaN) || +hour > 24 || +minute > 59) {
      throw new BadValue(
        `${quote(text)} is not a date with a time; write 2023-11-16 18:15:46.68, and if a ` +
          "spreadsheet changed the column, use the original file",
      );
    }
    if (second === undefined) {
      throw new BadValue(
        `${quote(text)} has no seconds, as when a spreadsheet rounds times; use the original file`,
      );
    }
    const hours = half ? +hour % 12 + (/p/i.test(half) ? 12 : 0) : +hour;
    const zoneMinutes = sign ? Number(`${sign}1`) * (+zoneHour * 60 + +(zoneMinute ?? 0)) : 0;
    const timeUs = ((hours * 60 + +minute - zoneMinutes) * 60 + +second) * 1e6 +
      Number(fraction.slice(0, 6).padEnd(6, "0"));
    return { dayFirstUs: daysUs[0] + timeUs, monthFirstUs: daysUs[1] + timeUs };
  };
}

/** The time of day after a date of ten characters, if it is plain and in UTC or no zone; else NaN. */
function plainTimeUs(text: string): number {
  const digit = (at: number): number => {
    const value = text.charCodeAt(at) - 48;
    return value >= 0 && value <= 9 ? value : NaN;
  };
  if ((text[10] !== " " && text[10] !== "T") || text[13] !== ":" || text[16] !== ":") return NaN;
  const hours = digit(11) * 10 + digit(12);
  const minutes = digit(14) * 10 + digit(15);
  let us = ((hours * 60 + minutes) * 60 + digit(17) * 10 + digit(18)) * 1e6;
  let at = 19;
  if (text[at] === "." && digit(at + 1) >= 0) {
    for (let scale = 1e5; digit(++at) >= 0; scale /= 10) if (scale >= 1) us += digit(at) * scale;
  }
  const isUtc = at === text.length || (text[at] === "Z" && at + 1 === text.length) ||
    (at + 6 === text.length && text.endsWith("+00:00"));
  return isUtc && hours < 24 && minutes < 60 ? us : NaN;
}

function readDate(date: string): [dayFirstUs: number, monthFirstUs: number] {
  const parts = date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3").match(/\d+/g) ?? [];
  const [a, b, c] = parts.map(Number);
  const named = MONTHS.findIndex((month) => date.toLowerCase().includes(month)) + 1;
  const both = (us: number): [number, number] => [us, us];
  if (parts.length !== (named ? 2 : 3)) return both(NaN);
  if (named) return both(a > 31 ? dayUs(a, named, b) : dayUs(b, named, a));
  if (a > 31) return both(dayUs(a, b, c));
  return date.includes(".") ? both(dayUs(c, b, a)) : [dayUs(c, b, a), dayUs(c, a, b)];
}

function dayUs(year: number, month: number, day: number): number {
  const date = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day));
  const isReal = date.getUTCMonth() === month - 1 && date.getUTCDate() === day && year < 2200;
  return isReal ? date.getTime() * 1000 : NaN;
}
