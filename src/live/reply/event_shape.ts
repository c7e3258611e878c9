// Most events of a stream differ only in their text. Matching the bytes around it skips decoding,
// framing and JSON parsing, which are over half of our own work for a token.
import { Buffer } from "node:buffer";

const ONE_EVENT = /^((?:event: ?[\w.]+\r?\n)?data: ?)\{[^\r\n]*\}(\n\n|\r\n\r\n)$/;
const MARKER = "\u{10ffff}";
const QUOTE = 34;
const BACKSLASH = 92;

/** The bytes of an event before and after its generated text. */
export class EventShape {
  readonly #bytes: Buffer;
  /** How many bytes come before the text, and how many after. */
  readonly before: number;
  readonly after: number;

  private constructor(before: string, after: string) {
    this.#bytes = Buffer.from(before + after);
    this.before = Buffer.byteLength(before);
    this.after = this.#bytes.length - this.before;
  }

  /**
   * The shape of a framed event that generated `text`, if it has one.
   * @param textOf What an event's JSON generates, which proves that the right string was found.
   */
  static of(
    event: string,
    text: string,
    textOf: (json: string) => string | undefined,
  ): EventShape | undefined {
    const quoted = JSON.stringify(text);
    const at = event.lastIndexOf(quoted);
    const framing = ONE_EVENT.exec(event)?.[1];
    if (at < 0 || framing === undefined || text === MARKER) return undefined;
    const [before, after] = [event.slice(0, at + 1), event.slice(at + quoted.length - 1)];
    const marked = textOf((before + MARKER + after).slice(framing.length));
    return marked === MARKER ? new EventShape(before, after) : undefined;
  }

  /** Whether the bytes are exactly one such event, with a text that needs no unescaping. */
  matches(bytes: Buffer, start: number, end: number): boolean {
    const { before, after } = this;
    if (end - start <= before + after) return false;
    for (let at = start + before; at < end - after; at++) {
      if (bytes[at] < 32 || bytes[at] === QUOTE || bytes[at] === BACKSLASH) return false;
    }
    const known = this.#bytes;
    let differences = 0;
    for (let at = 0; at < before; at++) differences |= known[at] ^ bytes[start + at];
    const shift = end - after - before;
    for (let at = before; at < before + after; at++) differences |= known[at] ^ bytes[shift + at];
    return differences === 0;
  }
}
