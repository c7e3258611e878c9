// Most events of a stream differ only in their text. Matching the bytes around it skips decoding,
// framing and JSON parsing, which are over half of our own work for a token.
import { Buffer } from "node:buffer";

const ONE_EVENT = /^data: ?\{[^\r\n]*\}(\n\n|\r\n\r\n)$/;
const MARKER = "\u{10ffff}";
const QUOTE = 34;
const BACKSLASH = 92;

/** The bytes of an event before and after its generated text. */
export class EventShape {
  readonly #bytes: Buffer;
  /** How many of them come before the text, and how many after. */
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
  static of(event: string, text: string, textOf: (json: string) => string): EventShape | undefined {
    const quoted = JSON.stringify(text);
    const at = event.lastIndexOf(quoted);
    if (at < 0 || !ONE_EVENT.test(event)) return undefined;
    const [before, after] = [event.slice(0, at + 1), event.slice(at + quoted.length - 1)];
    try {
      const marked = textOf((before + MARKER + after).slice("data:".length));
      return marked === MARKER && text !== MARKER ? new EventShape(before, after) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Whether the bytes are exactly one such event, with a text that needs no unescaping. */
  matches(bytes: Buffer, start: number, end: number): boolean {
    const { before, after } = this;
    const shape = this.#bytes;
    if (end - start <= before + after) return false;
    for (let at = start + before; at < end - after; at++) {
      if (bytes[at] < 32 || bytes[at] === QUOTE || bytes[at] === BACKSLASH) return false;
    }
    return shape.compare(bytes, start, start + before, 0, before) === 0 &&
      shape.compare(bytes, end - after, end, before, before + after) === 0;
  }
}
