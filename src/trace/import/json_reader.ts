// JSON Lines, a JSON document or a JSON array, as a stream of objects.
import { InputError, type Warn } from "../../errors.ts";
import { LIMITS } from "../limits.ts";
import { readText } from "../text_source.ts";
import { JsonEntry } from "./json_entry.ts";

/** A string, to be passed over, or a whole number too long for a double to keep distinct. */
const LONG_NUMBER = /"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])(-?\d{16,})(?![\d.eE])/g;

/** Whether a text that starts so is JSON. */
export function isJson(head: string): boolean {
  return /^[{[]/.test(firstLines(head)[0] ?? "");
}

/** Calls `onEntry` for each object. `head` is the start of the text, and tells the layout. */
export async function readJsonEntries(
  blocks: AsyncIterable<string>,
  head: string,
  name: string,
  warn: Warn,
  onEntry: (entry: JsonEntry) => void,
): Promise<void> {
  const [first, second = "{"] = firstLines(head);
  const isLines = first[0] === "{" && (first.endsWith("}") || second[0] === "{");
  if (!isLines) {
    const text = await readText(blocks, name, LIMITS.lineBytes * 4);
    const value = parseJson(text.slice(text.indexOf(first)));
    if (value === undefined) throw new InputError(`${name}: not valid JSON; is the file whole?`);
    if (!Array.isArray(value)) return onEntry(new JsonEntry(value, name, 1));
    return value.forEach((item, at) => onEntry(new JsonEntry(item, name, 1, `[${at}]`)));
  }
  let line = 0;
  let entries = 0;
  for await (const block of blocks) {
    const texts = block.includes("\r") ? block.split(/\r\n?|\n/) : block.split("\n");
    texts.forEach((text, at) => {
      const isClosed = at < texts.length - 1;
      if (isClosed || text !== "") line++;
      if (!hasContent(text.trim())) return;
      const value = parseJson(text);
      if (value !== undefined) {
        entries++;
        onEntry(new JsonEntry(value, name, line));
      } else if (isClosed || entries === 0) {
        throw new InputError(`${name}, line ${line}: not valid JSON; mend the line or remove it`);
      } else warn(`${name}, line ${line}: the last row is cut off, and was dropped`);
    });
  }
}

function firstLines(head: string): string[] {
  return head.split(/[\r\n]/, 1000).map((line) => line.trim()).filter(hasContent);
}

function hasContent(line: string): boolean {
  return line !== "" && line[0] !== "#" && !line.startsWith("//");
}

function parseJson(text: string): unknown {
  try {
    if (!/\d{16}/.test(text)) return JSON.parse(text);
    return JSON.parse(text.replace(LONG_NUMBER, (all, digits) => digits ? `"${digits}"` : all));
  } catch {
    // The runtime's message differs by runtime, and may quote a prompt.
    return undefined;
  }
}
