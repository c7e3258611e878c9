// What an answer has said so far, gathered from its events in any of the four APIs.
import { chatEvent } from "./chat_events.ts";
import { Choice, type Keep } from "./choice.ts";
import { charsOf, type Delta, type ReplyEvent, type Usage } from "./event.ts";
import { type Json, textOf } from "./json.ts";
import { messagesEvent } from "./messages_events.ts";
import { responsesEvent } from "./responses_events.ts";
import { type Counts, streamTiming, type Timing, wholeTiming } from "./timing.ts";

const CHARS_PER_TOKEN = 4;
const MAX_CHOICES = 4096;
/** Ids and reasons are stored, so their length is bounded. */
const MAX_ID_CHARS = 1024;
const MAX_REASON_CHARS = 32;

export interface Failure {
  /** One of a few short names, by which failures are grouped. */
  cause: string;
  /** The server's or the system's own words, which may quote the request. */
  detail: string;
}

export class Reply {
  /** The server's name for it, by which a later request may continue it. */
  id = "";
  readonly usage: Usage = {};
  /** By index. There is always one, and more if the request had `n` or several prompts. */
  readonly choices: Choice[];
  protected readonly first: Choice;
  /** Set as soon as the request is known to have failed; later bytes are ignored. */
  failure: Failure | undefined = undefined;
  /** Whether the stream has said that it is over. */
  done = false;
  /** Whether the answer is an event stream. */
  streamed = false;
  /** The request's limit on each choice's tokens, if the caller knows it. */
  limit: number | undefined = undefined;
  readonly #keep: Keep | undefined;
  #shares: Map<Choice, number> | undefined;

  constructor(keep?: Keep) {
    this.#keep = keep;
    this.first = new Choice(keep);
    this.choices = [this.first];
  }

  /** The first choice's, once every choice has one. */
  get finishReason(): string {
    return this.choices.every((choice) => choice.finishReason) ? this.choices[0].finishReason : "";
  }

  /** Events that carried a token or more. */
  get deltas(): number {
    return this.choices.reduce((sum, { deltas }) => sum + deltas, 0);
  }

  /** About how long the generated text is. */
  get chars(): number {
    return this.choices.reduce((sum, { chars }) => sum + chars, 0);
  }

  /** Whether a count must be ours because the server gave no usage. */
  get isEstimated(): boolean {
    return this.usage.promptTokens === undefined || this.usage.outputTokens === undefined;
  }

  /** The output tokens: the server's count, else as well as they can be told. */
  get outputTokens(): number {
    return this.usage.outputTokens ??
      this.choices.reduce((sum, choice) => sum + this.#estimate(choice), 0);
  }

  /** A choice's part of the output tokens, once the reply has ended. A server counts only their sum. */
  tokensOf(choice: Choice): number {
    if (this.choices.length === 1) return this.outputTokens;
    return (this.#shares ??= this.#divide()).get(choice)!;
  }

  /** The tokens of a choice that were sent as text, which hidden reasoning is not. */
  shownTokensOf(choice: Choice): number {
    const { tokens, hiddenTokens } = this.#countsOf(choice);
    return tokens - hiddenTokens;
  }

  /** Whether a choice generated tokens that are not in its message. */
  isPartial(choice: Choice): boolean {
    return choice.reasoningChars > 0 || (this.usage.reasoningTokens ?? 0) > 0;
  }

  /** When a choice's tokens came, for a request that was sent at `sentUs`. */
  timing(sentUs: number, choice = this.choices[0]): Timing {
    const counts = this.#countsOf(choice);
    return this.streamed ? streamTiming(choice, counts, sentUs) : wholeTiming(choice, counts);
  }

  /** What a JSON object says. Each API is told by its content. */
  protected read(json: Json): ReplyEvent {
    const type = textOf(json.type);
    if (json.choices) return chatEvent(json);
    if (type.startsWith("response.") || json.object === "response") return responsesEvent(json);
    return /^(message|content_block)/.test(type)
      ? messagesEvent(json, this.usage)
      : chatEvent(json);
  }

  protected add({ id, deltas, whole, usage, error, isLast }: ReplyEvent, nowUs: number): void {
    if (error !== undefined) return this.fail("error event", error);
    if (id) this.id ||= id.slice(0, MAX_ID_CHARS);
    if (deltas) { for (const delta of deltas) this.#addDelta(delta, nowUs, usage); }
    if (whole) this.#addWhole(whole, nowUs);
    for (const key in usage) {
      const count = usage[key as keyof Usage];
      if (count !== undefined) this.usage[key as keyof Usage] = count;
    }
    // A gateway that cannot count says zero.
    if (this.usage.outputTokens === 0 && this.first.chars > 0) this.usage.outputTokens = undefined;
    if (isLast) this.done = true;
  }

  protected fail(cause: string, detail: string): void {
    this.failure ??= { cause, detail };
  }

  #addDelta(delta: Delta, nowUs: number, usage?: Usage): void {
    const { choices } = this;
    if (delta.index >= MAX_CHOICES) return this.fail("malformed event", "too many choices");
    while (choices.length <= delta.index) choices.push(new Choice(this.#keep));
    const choice = choices[delta.index];
    const chars = charsOf(delta);
    const isToken = chars > 0 ||
      (!choice.finishReason && (delta.isToken === "later" ? choice.deltas > 0 : delta.isToken));
    if (isToken) {
      if (choice.deltas === 0) choice.firstTokens = usage?.outputTokens || delta.tokenIds?.length;
      choice.addDelta(nowUs, chars);
      choice.addText(delta.reasoning, true);
      choice.addText(delta.content);
      for (const [key, piece] of delta.calls) choice.addCall(key, piece);
      if (delta.tokenIds) choice.addTokenIds(delta.tokenIds);
    }
    this.#finish(choice, delta.finishReason, nowUs, !isToken);
  }

  #addWhole(whole: Delta, nowUs: number): void {
    const [choice] = this.choices;
    if (choice.deltas === 0) return this.#addDelta(whole, nowUs);
    // A call's arguments may come only here, with no deltas of their own.
    choice.completeCalls(whole.calls.map(([, call]) => call));
    this.#finish(choice, whole.finishReason, nowUs, true);
  }

  #finish(choice: Choice, reason: string, nowUs: number, isApart: boolean): void {
    if (reason === "") return;
    if (reason === "abort" || reason === "error") {
      this.fail("aborted by server", `finish reason ${reason}`);
    }
    if (choice.finishReason === "") {
      choice.finishUs = nowUs;
      choice.finishedApart = isApart;
    }
    choice.finishReason = reason.slice(0, MAX_REASON_CHARS);
  }

  /** The choices that reached the limit are all as long. The others share the rest by their text. */
  #divide(): Map<Choice, number> {
    const { choices, outputTokens, limit = NaN } = this;
    const capped = choices.filter(({ finishReason }) => finishReason === "length");
    const free = choices.filter(({ finishReason }) => finishReason !== "length");
    const weightOf = (some: Choice[]): number =>
      some.reduce((sum, choice) => sum + Math.max(1, this.#estimate(choice)), 0);
    const isLimitMet = free.length > 0 && outputTokens - capped.length * limit >= free.length;
    const cappedTokens = isLimitMet
      ? capped.length * limit
      : outputTokens * weightOf(capped) / weightOf(choices);
    const scale = (outputTokens - cappedTokens) / weightOf(free);
    let upTo = 0;
    return new Map([...capped, ...free].map((choice, at) => {
      const from = Math.round(upTo);
      upTo += at < capped.length ? cappedTokens / capped.length : scale * weightOf([choice]);
      return [choice, Math.round(upTo) - from];
    }));
  }

  #estimate({ deltas, chars }: Choice): number {
    return this.streamed && deltas !== 1 ? deltas : Math.ceil(chars / CHARS_PER_TOKEN) || deltas;
  }

  #countsOf(choice: Choice): Counts {
    const tokens = this.tokensOf(choice);
    const { reasoningTokens = 0, outputTokens } = this.usage;
    const unsent = choice.reasoningChars > 0 ? 0 : reasoningTokens / this.choices.length;
    // Each chunk with text holds a token, so reasoning that came as content is not taken as hidden.
    const most = Math.max(0, tokens - (choice.deltas - choice.emptyDeltas));
    const hiddenTokens = Math.min(Math.round(unsent), most);
    return { tokens, hiddenTokens, isEstimated: outputTokens === undefined };
  }
}
