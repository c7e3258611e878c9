// A request as the simulated server understood it. Its replies follow from its prompts, so they and
// their blocks are known before the first token is generated.
import type { Ask } from "../api/api.ts";
import type { Turn } from "../api/conversation.ts";
import { WORDS, WordSource } from "../live/words.ts";
import type { Segment } from "../workload/content.ts";
import { BlockHasher } from "./blocks.ts";
import type { CommonFields } from "./request.ts";
import { CALL_CLOSING, CALL_OPENING, encode } from "./tokenizer.ts";

const WORD_CHARS = 4;
const REPLY_WORDS = new WordSource("reply", WORDS, encode(WORDS.join("")));
/** The length of a reply that is given no limit: the simulated model has no end token. */
const UNLIMITED_REPLY_TOKENS = 256;

/** What a server allows. */
export interface Room {
  readonly blockTokens: number;
  readonly maxModelLength: number;
}

/** How long the replies to a prompt are, and why they end. */
export function lengthOf(
  promptTokens: number,
  { limit }: Ask,
  { ignore_eos, min_tokens }: CommonFields,
  { maxModelLength }: Room,
): { tokens: number; isCapped: boolean } {
  const cap = limit ?? Math.max(1, maxModelLength - promptTokens);
  const runsOn = limit !== undefined || ignore_eos;
  const tokens = runsOn ? cap : Math.min(cap, Math.max(UNLIMITED_REPLY_TOKENS, min_tokens));
  return { tokens, isCapped: tokens === cap };
}

/** One reply to one prompt: made-up words, as a text or as the arguments of a call. */
export class Reply {
  readonly index: number;
  readonly prompt: readonly number[];
  /** The tool that it calls, if it is a call. */
  readonly tool: string | undefined;
  readonly finishReason: "length" | "stop" | "tool_calls";
  readonly ids: Int32Array;
  /** They cover the prompt and the reply. */
  readonly segments: readonly Segment[];
  /** Known with its first token. */
  cachedTokens = 0;
  readonly #words: string;

  constructor(index: number, prompt: readonly number[], ask: Ask, body: CommonFields, room: Room) {
    const { tokens, isCapped } = lengthOf(prompt.length, ask, body, room);
    const blocks = new BlockHasher(room.blockTokens, body.cache_salt).add(prompt);
    const run = { content: blocks.hash - index % ask.choices, from: 0, to: tokens };
    this.index = index;
    this.prompt = prompt;
    this.tool = ask.forcedTool;
    this.finishReason = this.tool ? "tool_calls" : isCapped ? "length" : "stop";
    this.ids = REPLY_WORDS.ids(run);
    this.segments = blocks.add(this.ids).segments;
    this.#words = REPLY_WORDS.text(run);
  }

  /** The text of the tokens `from` up to `to`. */
  text(from = 0, to = this.ids.length): string {
    const words = this.#words.slice(from * WORD_CHARS, to * WORD_CHARS);
    if (this.tool === undefined) return words;
    return (from === 0 ? CALL_OPENING : "") + words + (to === this.ids.length ? CALL_CLOSING : "");
  }

  /** The reply as a later request would repeat it. */
  get turn(): Turn {
    const { tool: name } = this;
    return name === undefined
      ? { role: "assistant", text: this.text(), calls: [] }
      : { role: "assistant", text: "", calls: [{ name, arguments: this.text() }] };
  }
}

/** A request and its replies. */
export class Job {
  readonly created = Math.floor(Date.now() / 1000);
  /** Tells apart the ids of its parts from those of any other request's. */
  readonly serial = crypto.randomUUID();
  readonly id: string;
  readonly promptTokens: number;
  readonly outputTokens: number;

  constructor(
    id: { prefix: string; given: string | null },
    readonly model: string,
    readonly ask: Ask,
    readonly body: CommonFields,
    readonly replies: readonly Reply[],
  ) {
    this.id = id.prefix + (id.given ?? this.serial);
    this.promptTokens = this.#overPrompts(({ prompt }) => prompt.length);
    this.outputTokens = replies.reduce((sum, { ids }) => sum + ids.length, 0);
  }

  get cachedTokens(): number {
    return this.#overPrompts(({ cachedTokens }) => cachedTokens);
  }

  /** Usage counts a prompt once, however many replies it has. */
  #overPrompts(count: (first: Reply) => number): number {
    const firsts = this.replies.filter(({ index }) => index % this.ask.choices === 0);
    return firsts.reduce((sum, reply) => sum + count(reply), 0);
  }
}
