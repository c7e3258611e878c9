// Turns the bytes of an answer, streamed or whole, into a reply or a failure. Neither status 200
// nor [DONE] proves success: only a finish reason with no error event does.
import type { Buffer } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { createParser, type EventSourceParser, type ParseError } from "eventsource-parser";
import { type HeaderList, headerValue } from "../http/parser.ts";
import type { Keep } from "./reply/choice.ts";
import type { Delta, ReplyEvent } from "./reply/event.ts";
import { EventShape } from "./reply/event_shape.ts";
import { errorMessage, parseJson } from "./reply/json.ts";
import { Reply } from "./reply/reply.ts";

/** The longest line of a stream, and the longest whole answer, in characters. */
export const MAX_LINE_CHARS = 16 << 20;
const MAX_ERROR_CHARS = 16 << 10;
/** Learning a shape is paid for by this many matches, so a stream without one soon stops trying. */
const MATCHES_A_LESSON = 8;
const STOPPED_CLOCK = { nowUs: (): number => 0 };

export interface ReaderOptions {
  /** What times the chunks. */
  clock?: { nowUs(): number };
  keep?: Keep;
}

/** The delta of an event that adds one kind of text to the first choice, and nothing else. */
function plainDelta({ deltas, usage }: ReplyEvent): Delta | undefined {
  if (usage || deltas?.length !== 1) return undefined;
  const [{ index, content, reasoning, calls, tokenIds, finishReason }] = deltas;
  const isPlain = index === 0 && calls.length === 0 && !tokenIds && !finishReason;
  return isPlain && (content === "") !== (reasoning === "") ? deltas[0] : undefined;
}

/** Reads one answer. Feed it with `onHead` and `onData`, then call `end`. */
export class ReplyReader extends Reply {
  readonly #clock: { nowUs(): number };
  #decoder: StringDecoder | undefined;
  #status = 0;
  #dropReason = "";
  #events: EventSourceParser | undefined;
  /** The answer so far, unless it is an event stream. */
  #body = "";
  /** When the bytes at hand came. */
  #nowUs = 0;
  #unfinishedRead: Buffer | undefined;
  #shape: EventShape | undefined;
  #isReasoningShape = false;
  #credit = 3 * MATCHES_A_LESSON;
  /** Whether the stream so far ends with a whole event. */
  #isBetweenEvents = true;
  #lastPlain: Delta | undefined;

  constructor({ clock = STOPPED_CLOCK, keep }: ReaderOptions = {}) {
    super(keep);
    this.#clock = clock;
  }

  onHead(status: number, headers: HeaderList): void {
    this.#status = status;
    this.#dropReason = headerValue(headers, "x-llm-d-request-dropped-reason") ?? "";
    const encoding = headerValue(headers, "content-encoding") ?? "";
    if (!/gzip|deflate|^br$|zstd|compress/i.test(encoding)) return;
    this.fail(
      status >= 300 ? `http ${status}` : "compressed answer",
      `content-encoding is ${encoding}, though identity was asked for`,
    );
  }

  onData(bytes: Buffer, start = 0, end = bytes.length): void {
    if (this.failure || this.done) return;
    // Chunks that came in one read came at one time, however long the first takes to parse.
    const nowUs = bytes === this.#unfinishedRead ? this.#nowUs : this.#clock.nowUs();
    this.#unfinishedRead = end + 2 < bytes.length ? bytes : undefined;
    this.#nowUs = nowUs;
    const shape = this.#shape;
    if (shape && this.#isBetweenEvents && shape.matches(bytes, start, end)) {
      const choice = this.first;
      const from = start + shape.before;
      const to = end - shape.after;
      this.#credit++;
      choice.addDelta(nowUs, to - from);
      return choice.addBytes(bytes, from, to, this.#isReasoningShape);
    }
    const text = this.#decode(bytes, start, end);
    if (this.streamed) return this.#feed(text, bytes[end - 1] === 10);
    this.#body += text;
    if (this.#status >= 300) {
      if (this.#body.length > MAX_ERROR_CHARS) this.end();
    } else if (this.#body.length > MAX_LINE_CHARS) this.#failTooLong();
    else if (this.#body.length < 1024 + text.length && /^\s*[^\s{]/.test(this.#body)) {
      // Told by content, since gateways drop or rewrite the content type.
      this.streamed = true;
      this.#feed(this.#body.trimStart(), bytes[end - 1] === 10);
      this.#body = "";
    }
  }

  /** Settles the outcome. `error` is what broke the connection, if anything did. */
  end(error?: Error): void {
    if (this.failure) return;
    if (this.#status === 0) return this.fail("connection", error?.message ?? "no answer");
    if (this.#status >= 300) {
      const reason = this.#dropReason && `${this.#dropReason}: `;
      return this.fail(`http ${this.#status}`, reason + errorMessage(this.#body));
    }
    // The last event may lack its blank line. After a break it may be half an event.
    if (error === undefined && this.streamed) this.#events?.feed("\n\n");
    else if (error === undefined) this.#onEvent(this.#body.trimStart());
    if (this.finishReason === "") {
      this.fail("cut stream", error?.message ?? "the answer ended without a finish reason");
    }
  }

  /** A decoder is needed only once a read has ended inside a character. */
  #decode(bytes: Buffer, start: number, end: number): string {
    if (!this.#decoder && bytes[end - 1] < 128) return bytes.toString("utf8", start, end);
    return (this.#decoder ??= new StringDecoder("utf8")).write(bytes.subarray(start, end));
  }

  #feed(text: string, endsInLineFeed: boolean): void {
    const mayLearn = this.#isBetweenEvents && this.#credit >= MATCHES_A_LESSON;
    this.#events ??= createParser({
      onEvent: ({ event, data }) => this.#onEvent(data, event),
      onError: (error) => this.#onParseError(error),
      maxBufferSize: MAX_LINE_CHARS,
    });
    this.#events.feed(text);
    this.#isBetweenEvents = endsInLineFeed && (text.endsWith("\n\n") || text.endsWith("\n\r\n"));
    const delta = this.#lastPlain;
    this.#lastPlain = undefined;
    if (mayLearn && delta) this.#learn(text, delta);
  }

  /** Only an event that adds nothing but text can be matched and then left unread. */
  #learn(event: string, { content, reasoning }: Delta): void {
    this.#credit -= MATCHES_A_LESSON;
    const shape = EventShape.of(event, content || reasoning, (data) => {
      const delta = plainDelta(this.read(parseJson(data) ?? {}));
      return content ? delta?.content : delta?.reasoning;
    });
    if (!shape) return;
    this.#shape = shape;
    this.#isReasoningShape = content === "";
    // It holds nothing between events, and would be much of an open stream's memory.
    this.#events = undefined;
  }

  #failTooLong(): void {
    this.fail("line too long", `over ${MAX_LINE_CHARS} characters`);
  }

  #onParseError({ type, field, value = "" }: ParseError): void {
    if (type === "max-buffer-size-exceeded") this.#failTooLong();
    // Older llama.cpp reports errors in a field of that name.
    else if (field === "error") this.fail("error event", errorMessage(value));
  }

  #onEvent(data: string, name = "message"): void {
    if (this.failure || this.done) return;
    if (name === "error") return this.fail("error event", errorMessage(data));
    if (name === "ping" || data === "") return;
    if (data.startsWith("[DONE]")) return void (this.done = true);
    const json = parseJson(data);
    if (typeof json !== "object" || json === null) {
      // An event of another type is for some other listener.
      if (/^(message|content_block|response\.)/.test(name)) {
        this.fail("malformed event", `not a JSON object: ${data.slice(0, MAX_ERROR_CHARS)}`);
      }
      return;
    }
    if (json.error || json.object === "error" || json.type === "error") {
      return this.fail("error event", errorMessage(data));
    }
    const event = this.read(json);
    this.#lastPlain = plainDelta(event);
    this.add(event, this.#nowUs);
  }
}
