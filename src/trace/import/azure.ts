// Azure's LLM inference traces: a date-time and two lengths a row.
import { InputError, type Warn } from "../../errors.ts";
import { makeHeader } from "../header.ts";
import { LIMITS } from "../limits.ts";
import type { Sheet } from "../sheet.ts";
import { TraceTable } from "../table.ts";
import { makeTrace, type Trace } from "../trace.ts";
import { momentParser } from "./dates.ts";

export const AZURE_NAMES = ["TIMESTAMP", "ContextTokens", "GeneratedTokens"];

export async function importAzure(
  sheet: Sheet,
  blocks: AsyncIterable<string>,
  warn: Warn,
): Promise<Trace> {
  const [time, input, output] = AZURE_NAMES.map((name) => sheet.require(name));
  const table = new TraceTable(sheet.source);
  const { arrivalUs, inputTokens, outputTokens } = table.columns;
  const parseMoment = momentParser();
  const readings: [number[], number[]] = [[], []];
  await sheet.read(blocks, () => {
    const row = table.addRow(sheet.cells.line);
    const moment = sheet.cell(time, parseMoment);
    readings[0].push(moment.dayFirstUs);
    readings[1].push(moment.monthFirstUs);
    inputTokens.set(row, sheet.count(input, LIMITS.tokensPerRequest));
    outputTokens.set(row, sheet.count(output, LIMITS.tokensPerRequest));
  }, 0);

  const [timesUs, otherUs = timesUs] = readings.filter((times) => !times.some(Number.isNaN));
  const doubtful = timesUs?.findIndex((us, row) => us - timesUs[0] !== otherUs[row] - otherUs[0]) ??
    readings[0].findIndex(Number.isNaN);
  if (doubtful >= 0) {
    throw new InputError(
      `${table.place(doubtful)}, column ${time + 1}: the dates are ambiguous, day or month ` +
        "first; write them as 2023-11-16",
    );
  }
  if (timesUs.length > 1 && timesUs.every((us) => us % 1e6 === 0)) {
    warn(`${sheet.source}: every time is a whole second; if they were rounded, use the original`);
  }
  const firstUs = timesUs.reduce((a, b) => Math.min(a, b), Infinity);
  timesUs.forEach((us, row) => arrivalUs.set(row, us - firstUs));
  return makeTrace(makeHeader(), table, "azure");
}
