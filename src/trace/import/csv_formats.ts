// Tells the CSV formats apart by the names of their columns.
import { InputError } from "../../errors.ts";
import { LIMITS } from "../limits.ts";
import { findLayout, guessLayout, Sheet } from "../sheet.ts";
import { COLUMNS } from "../record.ts";
import { bareName, isMisspelling, quote } from "../spelling.ts";
import { V2, V2_NAMES, V2_REQUIRED } from "../v2_reader.ts";
import { AZURE, AZURE_NAMES } from "./azure.ts";
import { BURSTGPT, BURSTGPT_NAMES } from "./burstgpt.ts";
import { JsonEntry } from "./json_entry.ts";
import type { Format, Reading, SheetImporter } from "./reading.ts";
import { refuseByFirstLine, refuseByName } from "./refusals.ts";
import { askedNames } from "./table/choice.ts";
import { TABLE_NAMES } from "./table/names.ts";
import { TABLE } from "./table/table.ts";

const KNOWN = new Set(TABLE_NAMES.map(bareName));

export function readCsv(
  reading: Reading,
  blocks: AsyncIterable<string>,
  head: string,
  headerPath?: string,
): Promise<void> {
  const { table: { file }, options: { columns } } = reading;
  const known = [...V2_NAMES, ...TABLE_NAMES, ...askedNames(columns)];
  const layout = findLayout(head, known, file) ?? guessLayout(head);
  if (!layout) {
    refuseByFirstLine(reading, head);
    const first = quote(head.trimStart().slice(0, 100).split(/[\r\n]/, 1)[0]);
    throw new InputError(
      `${file}, line 1: no known columns in ${first}, or in the ${LIMITS.titleLines} lines that ` +
        "may stand above them; name the columns in the first line, as in arrival_time_us," +
        "input_tokens,output_tokens, or see `replay convert --help`",
    );
  }
  const sheet = new Sheet(file, layout, reading.warn, (line) => reading.dropCutRow(line));
  const format = columns ? TABLE : formatOf(sheet);
  if (format === TABLE && !columns) {
    refuseByName(
      reading,
      new JsonEntry(Object.fromEntries(layout.names.map((name) => [name, ""])), file, 1),
    );
  }
  if (
    format === TABLE &&
    (headerPath !== undefined || layout.preamble.some((line) => line.startsWith("# trace_version")))
  ) {
    reading.caveats.add("it was read as a table and not as v2, so its header does not apply");
  }
  return reading.importer<SheetImporter>(format).read(sheet, blocks, headerPath);
}

function formatOf(sheet: Sheet): Format<SheetImporter> {
  const has = (names: readonly string[]): boolean => names.every((name) => sheet.find(name) >= 0);
  // Read as a table, a trace with a slip in one name would lose its other columns.
  const isMeant = (name: string): boolean =>
    has([name]) ||
    sheet.layout.names.some((other) => !KNOWN.has(bareName(other)) && isMisspelling(other, name));
  if (has([COLUMNS.arrivalUs.name]) && V2_REQUIRED.every(isMeant)) return V2;
  // Either may be saved with the other's kind of time, and is then a table.
  const time = sheet.find("timestamp");
  const isNumeric = /^[\d\s.,]+(e[+-]?\d+)?$/i.test(sheet.layout.sample[0]?.[time] ?? "");
  if (has(AZURE_NAMES) && !isNumeric) return AZURE;
  return has(BURSTGPT_NAMES) && isNumeric ? BURSTGPT : TABLE;
}
