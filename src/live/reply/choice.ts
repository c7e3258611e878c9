// One of the sequences that a request generated: what it said, and when each part came.
import { Buffer } from "node:buffer";
import { BLANK } from "../../trace/record.ts";
import { TextBuffer } from "./text_buffer.ts";

/** The most that is kept of a reply's text, in bytes. */
const MAX_KEPT_BYTES = 16 << 20;
const MAX_CALLS = 1024;
const MAX_TIMES = 1 << 22;

/** What to keep of a reply: all its generated `text`, or the `message` that a client would repeat. */
export type Keep = "text" | "message";

export interface ToolCall {
  id: string;
  name: string;
  arguments: string;
}

export class Choice {
  /** Events that carried a token or more. */
  deltas = 0;
  /** When each came. */
  readonly timesUs: number[] = [];
  /** About how long the generated text is, and how much of it is reasoning. */
  chars = 0;
  reasoningChars = 0;
  /** The length of the first text that came. */
  firstChars = 0;
  /** The tokens made by the first delta, if the server said. */
  firstTokens: number | undefined = undefined;
  /** How many deltas had no text, and how many of those came before any text and after all of it. */
  emptyDeltas = 0;
  emptyFirst = 0;
  emptyLast = 0;
  /** In the words of the chat API, whichever API answered. */
  finishReason = "";
  finishUs = BLANK;
  /** Whether the finish reason came apart from any delta. */
  finishedApart = false;
  /** The generated token ids, where the server sends them and text is kept. */
  tokenIds: number[] | undefined = undefined;

  readonly #keep: Keep | undefined;
  #kept: TextBuffer | undefined;
  #calls: Map<unknown, ToolCall> | undefined;

  constructor(keep?: Keep) {
    this.#keep = keep;
  }

  /** The text that was kept. */
  get text(): string {
    return this.#kept?.toString() ?? "";
  }

  /** The message's tool calls, if the message is kept. */
  get calls(): ToolCall[] {
    return [...this.#calls?.values() ?? []];
  }

  /** Counts a delta with so much text. Its parts are then added one by one. */
  addDelta(nowUs: number, chars: number): void {
    if (this.deltas++ < MAX_TIMES) this.timesUs.push(nowUs);
    else this.timesUs[MAX_TIMES - 1] = nowUs;
    if (chars === 0) {
      this.emptyDeltas++;
      if (this.chars === 0) this.emptyFirst++;
      else this.emptyLast++;
      return;
    }
    if (this.chars === 0) this.firstChars = chars;
    this.chars += chars;
    this.emptyLast = 0;
  }

  addBytes(bytes: Uint8Array, start: number, end: number, isReasoning: boolean): void {
    if (isReasoning) this.reasoningChars += end - start;
    if (this.#keep === undefined || (isReasoning && this.#keep === "message")) return;
    (this.#kept ??= new TextBuffer(MAX_KEPT_BYTES)).append(bytes, start, end);
  }

  addText(text: string, isReasoning = false): void {
    if (text === "") return;
    if (this.#keep === undefined) return void (isReasoning && (this.reasoningChars += text.length));
    const bytes = Buffer.from(text);
    this.addBytes(bytes, 0, bytes.length, isReasoning);
  }

  /** Adds a piece of the call that `key` names. */
  addCall(key: unknown, piece: ToolCall): void {
    if (this.#keep !== "message") return this.addText(piece.name + piece.arguments);
    const calls = this.#calls ??= new Map();
    const call = calls.get(key);
    if (this.chars > MAX_KEPT_BYTES || (!call && calls.size >= MAX_CALLS)) return;
    calls.set(key, {
      id: call?.id || piece.id,
      name: call?.name || piece.name,
      arguments: (call?.arguments ?? "") + piece.arguments,
    });
  }

  /** Takes the calls as the end of the reply lists them, which may say more than their pieces did. */
  completeCalls(calls: readonly ToolCall[]): void {
    if (this.#keep === "message" && calls.length > 0) this.#calls = new Map(calls.entries());
  }

  addTokenIds(ids: readonly number[]): void {
    if (this.#keep !== "text") return;
    this.tokenIds ??= [];
    for (const id of ids) this.tokenIds.push(id);
  }
}
