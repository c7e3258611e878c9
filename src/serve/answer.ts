// The JSON of one request's answer, whole or as events, in vLLM's shapes.
import type { RequestBody } from "./request.ts";

/** A request as the server understood it. */
export interface Job {
  id: string;
  model: string;
  chat: boolean;
  body: RequestBody;
  promptTokens: number;
  /** The reply's words and their ids, which are known before the first is generated. */
  reply: string;
  replyIds: Int32Array;
  finishReason: "length" | "stop";
}

const WORD_CHARS = 4;
const ROLE_CHOICE = { index: 0, delta: { role: "assistant", content: "" }, finish_reason: null };

/** An error body in the OpenAI shape. */
export function errorBody(code: number, message: string): object {
  const type = code >= 500 ? "server_error" : "invalid_request_error";
  return { error: { message, type, param: null, code } };
}

/** One server-sent event. */
export function sse(data: object | string): string {
  return `data: ${typeof data === "string" ? data : JSON.stringify(data)}\n\n`;
}

export class Answer {
  readonly #job: Job;
  readonly #created = Math.floor(Date.now() / 1000);
  /** An ordinary token's event on either side of its word; most events differ in nothing else. */
  readonly #template: string[] | undefined;
  cachedTokens = 0;

  constructor(job: Job) {
    this.#job = job;
    const { return_token_ids, stream_options } = job.body;
    if (return_token_ids || stream_options.continuous_usage_stats) return;
    const event = this.#event([this.#choice("\0", null)]);
    const at = event.lastIndexOf("\\u0000");
    this.#template = [event.slice(0, at), event.slice(at + 6)];
  }

  /** The event of the `count`th token. A chat's first comes after one that names the role. */
  token(count: number): string {
    const { chat, reply, replyIds, body } = this.#job;
    const word = reply.slice((count - 1) * WORD_CHARS, count * WORD_CHARS);
    const role = chat && count === 1 ? this.#event([ROLE_CHOICE]) : "";
    if (this.#template) return role + this.#template[0] + word + this.#template[1];
    const usage = body.stream_options.continuous_usage_stats ? this.#usage(count) : undefined;
    return role + this.#event([this.#choice(word, null, [replyIds[count - 1]])], usage);
  }

  /** The events that close a stream. */
  finish(): string {
    const { replyIds, finishReason, body } = this.#job;
    const usage = body.stream_options.include_usage && this.#usage(replyIds.length);
    const last = this.#event([this.#choice("", finishReason)]);
    return last + (usage ? this.#event([], usage) : "") + sse("[DONE]");
  }

  /** The body of an answer that is not streamed. */
  whole(): object {
    const { reply, replyIds, finishReason } = this.#job;
    const choice = this.#choice(reply, finishReason, [...replyIds]);
    return this.#envelope([choice], this.#usage(replyIds.length));
  }

  #choice(text: string, finishReason: string | null, ids?: number[]): object {
    const { chat, body } = this.#job;
    const message = body.stream
      ? { delta: { content: text } }
      : { message: { role: "assistant", content: text } };
    return {
      index: 0,
      ...(chat ? message : { text }),
      logprobs: null,
      finish_reason: finishReason,
      token_ids: body.return_token_ids ? ids : undefined,
    };
  }

  #usage(outputTokens: number): object {
    const { promptTokens } = this.#job;
    return {
      prompt_tokens: promptTokens,
      completion_tokens: outputTokens,
      total_tokens: promptTokens + outputTokens,
      prompt_tokens_details: { cached_tokens: this.cachedTokens },
    };
  }

  #envelope(choices: object[], usage?: object): object {
    const { id, model, chat, body } = this.#job;
    const object = chat ? `chat.completion${body.stream ? ".chunk" : ""}` : "text_completion";
    return { id, object, created: this.#created, model, choices, usage };
  }

  #event(choices: object[], usage?: object): string {
    return sse(this.#envelope(choices, usage));
  }
}
