// The header of a trace that is one stream: comment lines above the CSV, and maybe notes among its rows.
import type { Warn } from "../errors.ts";
import { HEADER_KEYS, makeHeader, parseHeader, parseNotes, type TraceHeader } from "./header.ts";
import { parseJson } from "./import/json_text.ts";
import type { Sheet } from "./sheet.ts";
import { bareName } from "./spelling.ts";
import { YamlFile } from "./yaml_file.ts";

const MARK = "# replay: ";

/** The header, if the lines above the column names hold one. */
export function readInlineHeader(sheet: Sheet, warn: Warn): TraceHeader | undefined {
  const { preamble, delimiter } = sheet.layout;
  const lines = preamble.map((line) => {
    const text = asWritten(line, delimiter);
    if (text.startsWith(MARK)) return "";
    return /^#.*(:|^#\s+- )|^#\s{2}/.test(text) ? text.replace(/^# ?/, "") : "";
  });
  const keys = new Set(HEADER_KEYS.map(bareName));
  if (!lines.some((line) => keys.has(bareName(line.split(":")[0])))) return undefined;
  return parseHeader(new YamlFile(lines.join("\n"), sheet.source), warn);
}

/**
 * Takes the lines of notes out of a sheet's rows. A writer adds one whenever it has learned more, and
 * at its end. Returns what gives a header the last of them, once the rows have been read.
 */
export function followNotes(sheet: Sheet): (header: TraceHeader) => TraceHeader {
  const { delimiter, preamble } = sheet.layout;
  const isNotes = (line: string): boolean => /^ *"?# replay: \{/.test(line);
  let last = preamble.findLast(isNotes);
  sheet.cells.takesComment = (line, isClosed) => {
    // Without a line end, its writer may have been killed as it wrote.
    const isCut = !isClosed &&
      parseJson(asWritten(line, delimiter).slice(MARK.length)) === undefined;
    if (isNotes(line) && !isCut) last = line;
    return isNotes(line) || (isCut && MARK.startsWith(line));
  };
  return (header) => {
    if (last === undefined) return header;
    return makeHeader({ ...header, notes: parseNotes(asWritten(last, delimiter), sheet.source) });
  };
}

/** A spreadsheet pads a comment line with empty cells, and may quote its parts. */
function asWritten(line: string, delimiter: string): string {
  let end = line.length;
  while (end > 0 && (line[end - 1] === delimiter || line[end - 1] === " ")) end--;
  const bare = line.slice(0, end).trimStart();
  // Our notes are JSON, whose own pairs of quotes are not a spreadsheet's.
  if (/^(# )+replay: \{"format"/.test(bare) && !bare.includes(`${delimiter}"""`)) return bare;
  if (!bare.startsWith('"') && !bare.includes('""')) return bare;
  return bare.replace(/"([^"]*(?:""[^"]*)*)"/g, (_, inner) => inner.replaceAll('""', '"'))
    .trimStart();
}
