// Takes the usage event out of a stream whose client did not ask for it, and changes no other byte.
import { Buffer } from "node:buffer";
import { fieldsOf, itemsOf } from "./prompt.ts";

/** A blank line. A CR that ends the bytes so far, after a CRLF, is half of another. */
const EVENT_END = /(?!\r\n\r$)(?:\r\n|(?<!\r)\n|\r(?!\n)){2}/g;
/** Far longer than any usage event. More than this of an unfinished event is passed on. */
const MAX_HELD_BYTES = 64 * 1024;

function isUsageOnly(event: string): boolean {
  if (!event.includes('"prompt_tokens"')) return false;
  const data = event.split(/[\r\n]+/).filter((line) => line.startsWith("data:"));
  try {
    const { usage, choices } = fieldsOf(JSON.parse(data.map((line) => line.slice(5)).join("\n")));
    return Boolean(usage) && itemsOf(choices).length === 0;
  } catch {
    return false;
  }
}

/** Filters one stream, which may be cut anywhere. */
export class UsageFilter {
  /** Bytes of an unfinished event, one to a character. */
  #held = "";

  /** Returns the bytes that may go on to the client now. */
  push(bytes: Buffer): Buffer {
    const atEventEnd = bytes.at(-1) === 10 && bytes.at(-2) === 10;
    if (atEventEnd && this.#held === "" && !bytes.includes('"prompt_tokens"')) return bytes;
    const text = this.#held + bytes.toString("latin1");
    let passed = "";
    let start = 0;
    for (const match of text.matchAll(EVENT_END)) {
      const event = text.slice(start, start = match.index + match[0].length);
      if (!isUsageOnly(event)) passed += event;
    }
    const overlong = text.length - start > MAX_HELD_BYTES;
    this.#held = overlong ? "" : text.slice(start);
    return Buffer.from(overlong ? passed + text.slice(start) : passed, "latin1");
  }

  /** Returns what is left when the stream ends. */
  flush(): Buffer {
    return Buffer.from(isUsageOnly(this.#held) ? "" : this.#held, "latin1");
  }
}
