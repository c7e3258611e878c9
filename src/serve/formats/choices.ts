// Text and chat completions, whose answers are lists of choices, in vLLM's shapes.
import * as v from "valibot";
import { CHAT } from "../../api/chat.ts";
import { COMPLETIONS } from "../../api/completions.ts";
import type { Job, Reply } from "../job.ts";
import { content, limit, listOf } from "../request.ts";
import { errorBody, type Format, sse, type Writer } from "./format.ts";

/** What differs between the two. */
interface Shape {
  object(streaming: boolean): string;
  /** A choice's own members in an event, whose text is `text`. */
  piece(job: Job, reply: Reply, text: string, isFirst: boolean): object;
  whole(job: Job, reply: Reply): object;
  /** A choice's members in an event of their own before its first token. */
  opening?: object;
}

const DONE = sse("[DONE]");
const MARK = "\0";

function promptIds({ body }: Job, reply: Reply): object {
  return body.return_token_ids ? { prompt_token_ids: reply.prompt } : {};
}

function toolCall(job: Job, reply: Reply, text: string): object {
  const id = `chatcmpl-tool-${job.serial}-${reply.index}`;
  return { id, type: "function", function: { name: reply.tool, arguments: text } };
}

const TEXT_SHAPE: Shape = {
  object: () => "text_completion",
  piece: (job, reply, text, isFirst) => ({ text, ...isFirst && promptIds(job, reply) }),
  whole: (job, reply) => ({ text: reply.text(), ...promptIds(job, reply) }),
};

const CHAT_SHAPE: Shape = {
  object: (streaming) => streaming ? "chat.completion.chunk" : "chat.completion",
  opening: { delta: { role: "assistant", content: "" } },
  piece(job, reply, text, isFirst): object {
    if (reply.tool === undefined) return { delta: { content: text } };
    const call = isFirst ? toolCall(job, reply, text) : { function: { arguments: text } };
    return { delta: { tool_calls: [{ index: 0, ...call }] } };
  },
  whole: (job, reply) => ({
    message: reply.tool === undefined
      ? { role: "assistant", content: reply.text() }
      : { role: "assistant", content: null, tool_calls: [toolCall(job, reply, reply.text())] },
  }),
};

class ChoicesWriter implements Writer {
  readonly #job: Job;
  readonly #shape: Shape;
  /** By reply, an ordinary event on either side of its words; most differ in nothing else. */
  readonly #templates: string[][] = [];
  readonly #isPlain: boolean;

  constructor(job: Job, shape: Shape) {
    this.#job = job;
    this.#shape = shape;
    this.#isPlain = !job.body.return_token_ids && !job.body.stream_options.continuous_usage_stats;
  }

  tokens(reply: Reply, from: number, to: number): string {
    const text = reply.text(from, to);
    if (this.#isPlain && from > 0 && to < reply.ids.length) {
      const template = this.#templates[reply.index] ??= this.#template(reply);
      return template[0] + text + template[1];
    }
    const { opening } = this.#shape;
    const event = this.#event(reply, text, from, to);
    if (from > 0 || !opening) return event;
    const choice = { index: reply.index, ...opening, logprobs: null, finish_reason: null };
    const envelope = this.#envelope([choice], this.#usageSoFar(reply, 0));
    return sse({ ...envelope, ...promptIds(this.#job, reply) }) + event;
  }

  finish(): string {
    const wanted = this.#job.body.stream_options.include_usage;
    return (wanted ? sse(this.#envelope([], this.#usage())) : "") + DONE;
  }

  fail(message: string): string {
    return sse(errorBody(500, message)) + DONE;
  }

  whole(): object {
    const job = this.#job;
    const choices = job.replies.map((reply) =>
      this.#choice(reply, this.#shape.whole(job, reply), 0, reply.ids.length)
    );
    const ids = this.#shape.opening && promptIds(job, job.replies[0]);
    return { ...this.#envelope(choices, this.#usage()), ...ids };
  }

  #template(reply: Reply): string[] {
    const event = this.#event(reply, MARK, 1, 1);
    const mark = JSON.stringify(MARK).slice(1, -1);
    const at = event.lastIndexOf(mark);
    return [event.slice(0, at), event.slice(at + mark.length)];
  }

  #event(reply: Reply, text: string, from: number, to: number): string {
    const choice = this.#choice(
      reply,
      this.#shape.piece(this.#job, reply, text, from === 0),
      from,
      to,
    );
    return sse(this.#envelope([choice], this.#usageSoFar(reply, to)));
  }

  #choice(reply: Reply, members: object, from: number, to: number): object {
    return {
      index: reply.index,
      ...members,
      logprobs: null,
      finish_reason: to === reply.ids.length ? reply.finishReason : null,
      token_ids: this.#job.body.return_token_ids ? [...reply.ids.subarray(from, to)] : undefined,
    };
  }

  #usageSoFar({ prompt }: Reply, outputTokens: number): object | undefined {
    const wanted = this.#job.body.stream_options.continuous_usage_stats;
    return wanted ? usageOf(prompt.length, outputTokens) : undefined;
  }

  #usage(): object {
    const { promptTokens, outputTokens, cachedTokens } = this.#job;
    const prompt_tokens_details = { cached_tokens: cachedTokens };
    return { ...usageOf(promptTokens, outputTokens), prompt_tokens_details };
  }

  #envelope(choices: object[], usage?: object): object {
    const { id, created, model, body } = this.#job;
    return { id, object: this.#shape.object(body.stream), created, model, choices, usage };
  }
}

function usageOf(prompt_tokens: number, completion_tokens: number): object {
  return { prompt_tokens, completion_tokens, total_tokens: prompt_tokens + completion_tokens };
}

const LIMITS = { max_tokens: limit, max_completion_tokens: limit, n: limit };
const onePrompt = v.union([
  v.string(),
  v.custom((value) =>
    Array.isArray(value) && value.length > 0 && value.every(Number.isSafeInteger)
  ),
]);

export const COMPLETIONS_FORMAT: Format = {
  api: COMPLETIONS,
  idPrefix: "cmpl-",
  schema: v.object({
    prompt: v.union(
      [onePrompt, listOf(onePrompt, "prompt")],
      "expected a text or token ids, or a list of either",
    ),
    ...LIMITS,
  }),
  writer: (job) => new ChoicesWriter(job, TEXT_SHAPE),
  errorBody,
};

export const CHAT_FORMAT: Format = {
  api: CHAT,
  idPrefix: "chatcmpl-",
  schema: v.object({
    messages: listOf(v.object({ role: v.string(), content: v.nullish(content) }), "message"),
    ...LIMITS,
  }),
  writer: (job) => new ChoicesWriter(job, CHAT_SHAPE),
  errorBody,
};
