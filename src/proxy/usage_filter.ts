// Takes the usage event out of a stream whose client did not ask for it. Some servers put more on
// whichever event comes last (llama.cpp its timings, vLLM its fingerprint), so the event with the
// last finish reason waits a moment for the next one, and gains what else that had.
import { Buffer } from "node:buffer";
import { type Fields, fieldsOf, itemsOf, parseJson } from "../api/json.ts";

/** A blank line. A CR that ends the bytes so far, after a CRLF, is half of another. */
const EVENT_END = /(?!\r\n\r$)(?:\r\n|(?<!\r)\n|\r(?!\n)){2}/g;
const FINISH_REASON = /"finish_reason":\s*"[^"]/g;
const USAGE = '"prompt_tokens"';
/** Far longer than any usage event. More than this of an unfinished event is passed on. */
const MAX_HELD_BYTES = 64 * 1024;

/** The JSON of an event whose bytes are one to a character. */
function dataOf(event: string): Fields {
  const data = event.split(/[\r\n]+/).filter((line) => line.startsWith("data:"));
  const json = data.map((line) => line.slice(5)).join("\n");
  return fieldsOf(parseJson(Buffer.from(json, "latin1").toString()));
}

/** The members besides usage of an event that has no choices; undefined for any other event. */
function besideUsage(event: string): Fields | undefined {
  if (!event.includes(USAGE)) return undefined;
  const { usage, choices, ...rest } = dataOf(event);
  return usage && itemsOf(choices).length === 0 ? rest : undefined;
}

/** An event with the members that it lacks added, and no other byte changed. */
function withMembers(event: string, members: Fields): string {
  const own = dataOf(event);
  const added = Object.entries(members).filter(([name, value]) => value !== null && !(name in own));
  if (added.length === 0 || !own.choices) return event;
  const text = Buffer.from(JSON.stringify(Object.fromEntries(added))).toString("latin1");
  const end = event.lastIndexOf("}");
  return `${event.slice(0, end)},${text.slice(1, -1)}${event.slice(end)}`;
}

/** Filters one stream, which may be cut anywhere. */
export class UsageFilter {
  /** Bytes of an unfinished event, one to a character. */
  #partial = "";
  /** The event that ended the last choice, until the next one comes. */
  #last = "";
  #openChoices: number;

  constructor(choices = 1) {
    this.#openChoices = choices;
  }

  /** Whether a whole event is held back, which `release` must soon let go. */
  get isHolding(): boolean {
    return this.#last !== "";
  }

  /** Returns the bytes that may go on to the client now. */
  push(bytes: Buffer): Buffer {
    const text = this.#partial + bytes.toString("latin1");
    const isPlain = this.#partial === "" && this.#last === "" && text.endsWith("\n\n") &&
      !text.includes(USAGE) && text.search(FINISH_REASON) < 0;
    if (isPlain) return bytes;
    let passed = "";
    let start = 0;
    for (const match of text.matchAll(EVENT_END)) {
      passed += this.#take(text.slice(start, start = match.index + match[0].length));
    }
    this.#partial = text.slice(start);
    if (this.#partial.length > MAX_HELD_BYTES) passed += this.#rest();
    return Buffer.from(passed, "latin1");
  }

  /** Returns the event that is held back, when the next has not come in time. */
  release(): Buffer {
    return Buffer.from(this.#take(""), "latin1");
  }

  /** Returns what is left when the stream ends. */
  flush(): Buffer {
    return Buffer.from(this.#rest(), "latin1");
  }

  #rest(): string {
    const partial = this.#partial;
    this.#partial = "";
    return this.#take(partial) + this.#take("");
  }

  #take(event: string): string {
    const last = this.#last;
    this.#last = "";
    const members = besideUsage(event);
    if (members) return last && withMembers(last, members);
    const finishes = event.match(FINISH_REASON)?.length ?? 0;
    if (finishes === 0 || (this.#openChoices -= finishes) > 0) return last + event;
    this.#last = event;
    return last;
  }
}
