// JSON Lines, JSON documents or a JSON array, as a stream of objects. Only one is held at a time.
import { InputError } from "../../errors.ts";
import { LIMITS } from "../limits.ts";
import { JsonEntry } from "./json_entry.ts";
import { parseJson, stringEnd } from "./json_text.ts";

const [TAB, LF, SPACE, QUOTE, HASH, COMMA, SLASH] = [9, 10, 32, 34, 35, 44, 47];
const [OPEN_LIST, CLOSE_LIST, OPEN, CLOSE] = [91, 93, 123, 125];

/** Where the JSON begins in a text that starts so, past comments and a title; -1 if it is not JSON. */
export function jsonStart(head: string): number {
  let titles = 0;
  for (const { 0: line, index } of head.matchAll(/[^\r\n]+/g)) {
    const text = line.trimStart();
    if (text === "" || text[0] === "#" || text.startsWith("//")) continue;
    if (titles === 0 ? /^[{[]/.test(text) : /^(\[\s*)?(\{\s*("|$)|$)/.test(text)) return index;
    if (++titles > 1 || text.includes('"')) break;
  }
  return -1;
}

/**
 * The objects of a text, a block's worth at a time.
 * @param head The start of the text, for which {@link jsonStart} holds.
 * @param onCut Told the line of a last row that a crash cut off.
 */
export async function* jsonEntries(
  blocks: AsyncIterable<string>,
  head: string,
  name: string,
  onCut: (line: number) => void,
): AsyncGenerator<JsonEntry[]> {
  let skip = jsonStart(head);
  const splitter = new Splitter(name, head.slice(0, skip).split(/\r\n?|\n/).length);
  for await (const whole of blocks) {
    const block = whole.slice(skip);
    skip = Math.max(0, skip - whole.length);
    yield splitter.feed(block.includes("\r") ? block.replace(/\r\n?/g, "\n") : block);
  }
  splitter.end(onCut);
}

class Splitter {
  readonly #name: string;
  #line: number;
  /** The place of the next object in the array that we are in, or -1. */
  #index = -1;
  /** An object has filled one line, so each must. */
  #isLines = false;
  // The object that is not whole yet.
  #pieces: string[] = [];
  #length = 0;
  #startLine = 0;
  #depth = 0;
  #isInString = false;

  constructor(name: string, line: number) {
    this.#name = name;
    this.#line = line;
  }

  feed(block: string): JsonEntry[] {
    const entries: JsonEntry[] = [];
    let at = this.#pieces.length > 0 ? this.#scan(block, 0, entries) : 0;
    while (at < block.length) {
      const code = block.charCodeAt(at);
      if (code === LF) this.#line++;
      if (code === LF || code === SPACE || code === TAB) at++;
      else if (this.#index < 0) at = this.#takeOutsideArray(block, at, entries);
      else if (code === OPEN) at = this.#scan(block, at, entries);
      else if (code === COMMA || code === CLOSE_LIST) {
        if (code === CLOSE_LIST) this.#index = -1;
        at++;
      } else throw this.#error(this.#line, "expected a JSON object; write one request in each");
    }
    return entries;
  }

  end(onCut: (line: number) => void): void {
    if (this.#pieces.length === 0 && this.#index < 0) return;
    const line = this.#pieces.length > 0 ? this.#startLine : this.#line;
    if (this.#isLines && this.#index < 0 && line === this.#line) return onCut(line);
    throw this.#error(line, "not valid JSON, since what opens here never closes; is it whole?");
  }

  #takeOutsideArray(block: string, at: number, entries: JsonEntry[]): number {
    const code = block.charCodeAt(at);
    const end = block.indexOf("\n", at);
    if (code === HASH || code === SLASH) return end < 0 ? block.length : end;
    if (code === OPEN_LIST) {
      this.#index = 0;
      return at + 1;
    }
    if (end < 0) return this.#scan(block, at, entries);
    const text = block.slice(at, end);
    const value = this.#isLines || text.trimEnd().endsWith("}") ? parseJson(text) : undefined;
    if (value === undefined) {
      if (code === OPEN && !this.#isLines) return this.#scan(block, at, entries);
      throw this.#error(this.#line, "not valid JSON; mend the line or remove it");
    }
    this.#isLines = true;
    entries.push(JsonEntry.parsed(value, text, this.#name, this.#line));
    return end;
  }

  /** Looks for the end of an object, and returns where it stopped. */
  #scan(block: string, from: number, entries: JsonEntry[]): number {
    if (this.#pieces.length === 0) this.#startLine = this.#line;
    let at = from;
    let depth = this.#depth;
    let isWhole = false;
    while (at < block.length && !isWhole) {
      if (this.#isInString) {
        const end = stringEnd(block, at);
        this.#isInString = end < 0;
        at = end < 0 ? block.length : end + 1;
        continue;
      }
      const code = block.charCodeAt(at++);
      if (code === QUOTE) this.#isInString = true;
      else if (code === LF) this.#line++;
      else if (code === OPEN) depth++;
      else if (code === CLOSE) isWhole = --depth <= 0;
    }
    this.#depth = depth;
    this.#pieces.push(block.slice(from, at));
    if ((this.#length += at - from) > LIMITS.objectBytes) {
      const fault = `this object is over the limit of ${LIMITS.objectBytes} bytes; split it`;
      throw this.#error(this.#startLine, fault);
    }
    if (isWhole) entries.push(this.#takePieces());
    return at;
  }

  #takePieces(): JsonEntry {
    const text = this.#pieces.join("");
    this.#pieces = [];
    this.#length = this.#depth = 0;
    const value = parseJson(text);
    if (value === undefined) {
      throw this.#error(this.#startLine, "the object that starts here is not valid JSON; mend it");
    }
    const path = this.#index < 0 ? "" : `[${this.#index++}]`;
    return JsonEntry.parsed(value, text, this.#name, this.#startLine, path);
  }

  #error(line: number, fault: string): InputError {
    return new InputError(`${this.#name}, line ${line}: ${fault}`);
  }
}
