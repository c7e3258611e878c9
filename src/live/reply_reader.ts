// Turns the answer to a completion request, streamed or whole, into a reply or a failure. Neither
// status 200 nor [DONE] proves success: only a finish reason with no error event does.
import { Buffer } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { createParser, type EventSourceParser, type ParseError } from "eventsource-parser";
import { EventShape } from "./event_shape.ts";
import { type HeaderList, headerValue } from "../http/parser.ts";
import { TextBuffer } from "./text_buffer.ts";

/** The longest line of a stream, and the longest whole answer, in characters. */
export const MAX_LINE_CHARS = 16 << 20;
const CHARS_PER_TOKEN = 4;
const MAX_ERROR_CHARS = 16 << 10;
/** Learning a shape is paid for by this many matches, so a stream without one soon stops trying. */
const MATCHES_A_LESSON = 8;

export interface Failure {
  /** One of a few short names, by which failures are grouped. */
  cause: string;
  /** The server's or the system's own words, which may quote the request. */
  detail: string;
}

/** Token counts as the server gave them; undefined where it gave none. */
export interface Usage {
  promptTokens?: number;
  outputTokens?: number;
  cachedTokens?: number;
}

// deno-lint-ignore no-explicit-any
type Json = any;

function count(value: unknown): number | undefined {
  return Number.isSafeInteger(value) && (value as number) >= 0 ? value as number : undefined;
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

/** What one choice generated: text, reasoning and tool calls alike. */
function generatedText(choice: Json): string {
  const part = choice.delta ?? choice.message;
  if (!part) return textOf(choice.text);
  const text = (textOf(part.reasoning) || textOf(part.reasoning_content)) + textOf(part.content);
  if (!Array.isArray(part.tool_calls) || part.tool_calls.length === 0) return text;
  const calls = part.tool_calls.map((call: Json) =>
    textOf(call?.function?.name) + textOf(call?.function?.arguments)
  );
  return text + (calls.join("") || " ");
}

/** The message in an error body: nested, flat or plain text. */
export function errorMessage(body: string): string {
  try {
    const json = JSON.parse(body);
    return textOf(json.error?.message) || textOf(json.error) || textOf(json.message) ||
      textOf(json.detail) || body;
  } catch {
    return body;
  }
}

/** Reads one answer. Feed it with `onHead` and `onData`, then call `end`. */
export class ReplyReader {
  readonly usage: Usage = {};
  /** Set as soon as the request is known to have failed; later bytes are ignored. */
  failure: Failure | undefined;
  finishReason = "";
  /** Whether the stream has said [DONE]. */
  done = false;
  /** Events that carried generated text. An event may hold several tokens. */
  deltas = 0;
  /** About how long the generated text is. */
  chars = 0;
  /** The generated token ids, where the server sends them; only with `keep`. */
  tokenIds: number[] | undefined;

  readonly #kept: TextBuffer | undefined;
  readonly #listener: ((choice: Json) => void) | undefined;
  readonly #decoder = new StringDecoder("utf8");
  #status = 0;
  #dropReason = "";
  #events: EventSourceParser | undefined;
  /** The answer so far, unless it is an event stream. */
  #body = "";
  #shape: EventShape | undefined;
  #credit = 3 * MATCHES_A_LESSON;
  /** Whether the stream so far ends with a whole event. */
  #isBetweenEvents = false;
  #lastText = "";

  /** `onChoice` sees the first choice of each event, as the server wrote it. */
  constructor({ keep = false, onChoice }: { keep?: boolean; onChoice?(choice: Json): void } = {}) {
    this.#kept = keep ? new TextBuffer(MAX_LINE_CHARS) : undefined;
    this.#listener = onChoice;
  }

  /** Whether the answer is an event stream. */
  get streamed(): boolean {
    return this.#events !== undefined;
  }

  /** The generated text; only with `keep`. */
  get text(): string {
    return this.#kept?.toString() ?? "";
  }

  /** Whether a count must be ours because the server gave no usage. */
  get isEstimated(): boolean {
    return this.usage.promptTokens === undefined || this.usage.outputTokens === undefined;
  }

  /** The output tokens, as well as they can be told without usage. */
  get estimatedTokens(): number {
    return this.streamed ? this.deltas : Math.ceil(this.chars / CHARS_PER_TOKEN);
  }

  onHead(status: number, headers: HeaderList): void {
    this.#status = status;
    this.#dropReason = headerValue(headers, "x-llm-d-request-dropped-reason") ?? "";
  }

  onData(bytes: Buffer, start = 0, end = bytes.length): void {
    if (this.failure || this.done) return;
    const shape = this.#shape;
    if (shape && this.#isBetweenEvents && shape.matches(bytes, start, end)) {
      this.#credit++;
      this.deltas++;
      this.chars += end - start - shape.before - shape.after;
      return this.#kept?.append(bytes, start + shape.before, end - shape.after);
    }
    const text = this.#decoder.write(bytes.subarray(start, end));
    if (this.#events) return this.#feed(this.#events, text, bytes[end - 1] === 10);
    this.#body += text;
    if (this.#status >= 300) {
      if (this.#body.length > MAX_ERROR_CHARS) this.end();
    } else if (this.#body.length > MAX_LINE_CHARS) this.#failTooLong();
    else if (this.#body.length < 1024 + text.length && /^\s*[^\s{]/.test(this.#body)) {
      // Told by content, since gateways drop or rewrite the content type.
      this.#events = createParser({
        onEvent: ({ event, data }) => this.#onEvent(data, event),
        onError: (error) => this.#onParseError(error),
        maxBufferSize: MAX_LINE_CHARS,
      });
      this.#events.feed(this.#body.trimStart());
      this.#body = "";
    }
  }

  /** Settles the outcome. `error` is what broke the connection, if anything did. */
  end(error?: Error): void {
    if (this.failure) return;
    if (this.#status === 0) return this.#fail("connection", error?.message ?? "no answer");
    if (this.#status >= 300) {
      const reason = this.#dropReason && `${this.#dropReason}: `;
      return this.#fail(`http ${this.#status}`, reason + errorMessage(this.#body));
    }
    // The last event may lack its blank line. After a break it may be half an event.
    if (error === undefined && this.#events) this.#events.feed("\n\n");
    else if (error === undefined) this.#onEvent(this.#body);
    if (this.finishReason === "") {
      this.#fail("cut stream", error?.message ?? "the answer ended without a finish reason");
    }
  }

  #feed(events: EventSourceParser, text: string, endsInLineFeed: boolean): void {
    const { deltas } = this;
    const mayLearn = this.#isBetweenEvents && this.#credit >= MATCHES_A_LESSON;
    events.feed(text);
    this.#isBetweenEvents = endsInLineFeed && (text.endsWith("\n\n") || text.endsWith("\n\r\n"));
    // Only an event that adds nothing but text can be matched and then left unread.
    const isPlain = !this.#listener && !this.tokenIds && this.usage.outputTokens === undefined;
    if (!mayLearn || !isPlain || this.deltas !== deltas + 1) return;
    this.#credit -= MATCHES_A_LESSON;
    const read = (json: string): string => generatedText(JSON.parse(json).choices[0]);
    this.#shape = EventShape.of(text, this.#lastText, read) ?? this.#shape;
  }

  #fail(cause: string, detail: string): void {
    this.failure ??= { cause, detail };
  }

  #failTooLong(): void {
    this.#fail("line too long", `over ${MAX_LINE_CHARS} characters`);
  }

  #onParseError({ type, field, value = "" }: ParseError): void {
    if (type === "max-buffer-size-exceeded") this.#failTooLong();
    // Older llama.cpp reports errors in a field of that name.
    else if (field === "error") this.#fail("error event", errorMessage(value));
  }

  #onEvent(data: string, name?: string): void {
    if (this.failure || this.done) return;
    if (name === "error") return this.#fail("error event", errorMessage(data));
    if (name === "ping" || data === "") return;
    if (data.startsWith("[DONE]")) return void (this.done = true);
    let event: Json;
    try {
      event = JSON.parse(data);
    } catch { /* reported below */ }
    if (typeof event !== "object" || event === null) {
      return this.#fail("malformed event", `not a JSON object: ${data.slice(0, 80)}`);
    }
    if (event.error || event.object === "error") {
      return this.#fail("error event", errorMessage(data));
    }
    const choice = event.choices?.[0];
    if (choice) this.#onChoice(choice);
    // Ollama puts all-zero usage on every event but the last.
    if (event.usage?.prompt_tokens || event.usage?.completion_tokens) {
      this.usage.promptTokens = count(event.usage.prompt_tokens) || undefined;
      this.usage.outputTokens = count(event.usage.completion_tokens);
      this.usage.cachedTokens = count(event.usage.prompt_tokens_details?.cached_tokens);
    }
    if (event.timings) this.usage.cachedTokens ??= count(event.timings.cache_n);
  }

  #onChoice(choice: Json): void {
    this.#listener?.(choice);
    const text = generatedText(choice);
    if (text !== "") {
      this.deltas++;
      this.#lastText = text;
      this.chars += text.length;
      this.#kept?.append(Buffer.from(text));
    }
    if (this.#kept && Array.isArray(choice.token_ids)) {
      this.tokenIds ??= [];
      for (const id of choice.token_ids) this.tokenIds.push(id);
    }
    const reason = textOf(choice.finish_reason);
    if (reason === "abort" || reason === "error") {
      this.#fail("aborted by server", `finish reason ${reason}`);
    }
    if (reason !== "") this.finishReason = reason;
  }
}
