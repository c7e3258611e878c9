// The header of a trace that is one stream: comment lines above the CSV, and maybe one below it.
import type { Warn } from "../errors.ts";
import { HEADER_KEYS, parseHeader, parseNotes, type TraceHeader } from "./header.ts";
import type { Sheet } from "./sheet.ts";
import { bareName } from "./spelling.ts";
import { YamlFile } from "./yaml_file.ts";

/** The header, if the lines above the column names hold one. */
export function readInlineHeader(sheet: Sheet, warn: Warn): TraceHeader | undefined {
  const { preamble, delimiter } = sheet.layout;
  const lines = preamble.map((line) => {
    const text = asWritten(line, delimiter);
    return /^#.*(:|^#\s+- )|^#\s{2}/.test(text) ? text.replace(/^# ?/, "") : "";
  });
  const keys = new Set(HEADER_KEYS.map(bareName));
  if (!lines.some((line) => keys.has(bareName(line.split(":")[0])))) return undefined;
  return parseHeader(new YamlFile(lines.join("\n"), sheet.source), warn);
}

/** A stream's last line may hold notes that its writer could not know at the start. */
export class Trailer {
  readonly #sheet: Sheet;
  #held = "";

  constructor(sheet: Sheet) {
    this.#sheet = sheet;
  }

  /** The stream without its trailer. */
  async *strip(blocks: AsyncIterable<string>): AsyncGenerator<string> {
    for await (const block of blocks) {
      const text = this.#held + block;
      let end = text.length;
      while (end > 0 && ' \t\r\n,;|"'.includes(text[end - 1])) end--;
      let start = end;
      while (start > 0 && text[start - 1] !== "\n" && text[start - 1] !== "\r") start--;
      const isTrailer = /^ *"?# replay: \{"+format"/.test(text.slice(start, start + 40));
      this.#held = isTrailer ? text.slice(start) : "";
      yield isTrailer ? text.slice(0, start) : text;
    }
  }

  /** The header with the trailer's notes in place of its own, once the stream has ended. */
  applyTo(header: TraceHeader): TraceHeader {
    const [line, ...rest] = this.#held.split(/[\r\n]/);
    const text = asWritten(line, this.#sheet.layout.delimiter);
    try {
      if (text === "") return header;
      const notes = parseNotes(text, this.#sheet.source);
      const { notes: _, ...keys } = header;
      return notes ? { ...keys, notes } : keys;
    } catch (error) {
      // Without a line end, its writer was killed as it wrote.
      if (rest.length === 0) return header;
      throw error;
    }
  }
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
