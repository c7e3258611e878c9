// Turns a request's segments and history into the text or token ids that are sent. A prompt is kept
// as a short list of pieces; only replies are stored as text, once for all their follow-ups.
import type { ApiFormat, Message, PromptField } from "./dialects.ts";
import type { Sizing } from "./sizing.ts";
import { type WordRun, WordSource } from "./words.ts";

/** The tokens before position `end`, back to the previous segment's, are named by `content`. */
interface Segment {
  readonly content: number;
  readonly end: number;
}

interface Piece {
  readonly role: Message["role"];
  /** Its positions in the prompt as the trace describes it. */
  readonly start: number;
  readonly end: number;
  /** Its length to the server, which differs where a template or a real reply takes room. */
  readonly tokens: number;
  readonly value: WordRun | string | number[];
}

/** A prompt that was built, and the reply to it once there is one. */
export interface Prompt {
  readonly pieces: readonly Piece[];
  /** The lengths that the trace asks for. */
  readonly promptTokens: number;
  readonly outputTokens: number;
  /** What the server should count: more than `promptTokens` after a reply that ran long. */
  readonly expectedTokens: number;
  serverTokens?: number;
  reply?: Piece;
}

/** What a request asks of its prompt. */
export interface PromptPlan {
  promptTokens: number;
  outputTokens: number;
  segments: readonly Segment[];
  /** The earlier prompt whose first `tokens`, reply included, begin this one. */
  history?: { parent: Prompt; tokens: number };
}

/** What a follow-up needs of a reply. */
export interface KeptReply {
  readonly text: string;
  readonly tokenIds?: number[];
  readonly usage: { readonly promptTokens?: number };
}

function sum(pieces: readonly Piece[], measure: (piece: Piece) => number): number {
  return pieces.reduce((total, piece) => total + measure(piece), 0);
}

export class PromptBuilder {
  readonly #source: WordSource;
  readonly #sizing: Sizing;
  readonly #form: "text" | "chat" | "token-ids";

  constructor(salt: string, sizing: Sizing, form: ApiFormat | "token-ids") {
    this.#source = new WordSource(salt, sizing.words, sizing.ids);
    this.#sizing = form === "token-ids"
      ? { ...sizing, tokensPerWord: 1, overheadTokens: 0 }
      : sizing;
    this.#form = form === "token-ids" ? form : form === "completions" ? "text" : "chat";
  }

  /** Lays out a prompt. Its new part takes up the slack, so errors do not add up over rounds. */
  build(plan: PromptPlan): Prompt {
    const { promptTokens, outputTokens, segments, history } = plan;
    const kept = history ? this.#inherit(history.parent, history.tokens, segments) : [];
    const overrun = sum(
      kept,
      ({ role, tokens, start, end }) =>
        role === "assistant" ? Math.max(0, tokens - (end - start)) : 0,
    );
    let used = this.#size(kept);
    if (
      history?.parent.serverTokens !== undefined && history.tokens >= history.parent.promptTokens
    ) {
      used += history.parent.serverTokens - this.#size(history.parent.pieces);
    }
    const expectedTokens = promptTokens + overrun;
    const fewest = kept.length === 0 || (this.#form === "chat" && kept.at(-1)!.role !== "user");
    const words = Math.max(Number(fewest), this.#wordsIn(expectedTokens - used));
    const added = this.#fill("user", segments, history?.tokens ?? 0, promptTokens, words);
    return { pieces: [...kept, ...added], promptTokens, outputTokens, expectedTokens };
  }

  /** Keeps a server's reply to a prompt, for the follow-ups. */
  noteReply(prompt: Prompt, { text, tokenIds, usage }: KeptReply, tokens: number): void {
    const value = this.#form === "token-ids" ? tokenIds : text;
    prompt.serverTokens = usage.promptTokens;
    if (value === undefined || value.length === 0) return;
    const start = prompt.promptTokens;
    prompt.reply = { role: "assistant", start, end: start + prompt.outputTokens, tokens, value };
  }

  /** The field of the request's body. */
  render({ pieces }: Prompt): PromptField {
    if (this.#form === "token-ids") {
      const parts = pieces.map(({ value }) =>
        Array.isArray(value) ? value : Array.from(this.#source.ids(value as WordRun))
      );
      return { prompt: ([] as number[]).concat(...parts) };
    }
    const messages: Message[] = [];
    for (const { role, value } of pieces) {
      const content = typeof value === "string" ? value : this.#source.text(value as WordRun);
      if (messages.at(-1)?.role === role) messages.at(-1)!.content += content;
      else messages.push({ role, content });
    }
    if (this.#form === "chat") return { messages };
    return { prompt: messages.map(({ content }) => content).join("") };
  }

  #wordsIn(tokens: number): number {
    return Math.round(tokens / this.#sizing.tokensPerWord);
  }

  #size(pieces: readonly Piece[]): number {
    const turns = pieces.filter(({ role }, at) =>
      role === "assistant" && pieces[at - 1]?.role !== role
    );
    const { overheadTokens, turnTokens } = this.#sizing;
    return overheadTokens + turns.length * turnTokens + sum(pieces, ({ tokens }) => tokens);
  }

  /** A reply that failed, or has not ended, is stood in for by words of its length. */
  #inherit(parent: Prompt, tokens: number, segments: readonly Segment[]): Piece[] {
    const replyWords = this.#wordsIn(tokens - parent.promptTokens);
    const reply = parent.reply ??
      this.#fill("assistant", segments, parent.promptTokens, tokens, replyWords);
    return parent.pieces.concat(reply).filter(({ start }) => start < tokens)
      .map((piece) => piece.end > tokens ? this.#cut(piece, tokens) : piece);
  }

  #cut(piece: Piece, end: number): Piece {
    const { value, start } = piece;
    if (typeof value === "string" || Array.isArray(value)) {
      const tokens = Math.min(piece.tokens, end - start);
      const part = value.slice(0, Math.round(value.length * tokens / piece.tokens));
      return {
        ...piece,
        end,
        tokens,
        value: typeof part === "string" ? part.toWellFormed() : part,
      };
    }
    const to = Math.min(value.to, this.#wordsIn(end));
    const tokens = (to - value.from) * this.#sizing.tokensPerWord;
    return { ...piece, end, tokens, value: { ...value, to } };
  }

  /** Words for the positions `start` to `limit`. The last segment grows or shrinks to fit. */
  #fill(
    role: Piece["role"],
    segments: readonly Segment[],
    start: number,
    limit: number,
    words: number,
  ): Piece[] {
    const pieces: Piece[] = [];
    for (let at = 0; at < segments.length && words > 0; at++) {
      const { content } = segments[at];
      const last = at === segments.length - 1 || segments[at].end >= limit;
      const end = last ? limit : segments[at].end;
      if (end <= start && !last) continue;
      const from = this.#wordsIn(start);
      const count = last ? words : Math.min(words, this.#wordsIn(end) - from);
      const tokens = count * this.#sizing.tokensPerWord;
      pieces.push({ role, start, end, tokens, value: { content, from, to: from + count } });
      words -= count;
      start = end;
    }
    return pieces;
  }
}
