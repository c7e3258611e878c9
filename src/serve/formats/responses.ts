// Answers of the Responses API: one item of output, which is a message or a call of a tool.
import * as v from "valibot";
import { RESPONSES } from "../../api/responses.ts";
import type { Job, Reply } from "../job.ts";
import { limit, listOf } from "../request.ts";
import { errorBody, type Format, typedEvent, type Writer } from "./format.ts";

function textPart(text: string): object {
  return { type: "output_text", text, annotations: [], logprobs: [] };
}

class ResponsesWriter implements Writer {
  readonly #job: Job;
  readonly #reply: Reply;
  readonly #itemId: string;
  #events = 0;

  constructor(job: Job) {
    this.#job = job;
    this.#reply = job.replies[0];
    this.#itemId = `${this.#reply.tool === undefined ? "msg" : "fc"}_${job.serial}`;
  }

  start(): string {
    const response = this.#response("in_progress");
    return this.#event("created", { response }) + this.#event("in_progress", { response });
  }

  tokens(reply: Reply, from: number, to: number): string {
    const isText = reply.tool === undefined;
    let events = "";
    if (from === 0) {
      events += this.#event("output_item.added", { output_index: 0, item: this.#item(false) });
      if (isText) events += this.#ofItem("content_part.added", { part: textPart("") });
    }
    const delta = reply.text(from, to);
    return events +
      (isText
        ? this.#ofItem("output_text.delta", { delta, logprobs: [] })
        : this.#ofItem("function_call_arguments.delta", { delta }));
  }

  /** As in vLLM, the last event is `completed` even where its response says `incomplete`. */
  finish(): string {
    const { tool: name } = this.#reply;
    const text = this.#reply.text();
    const closing = name === undefined
      ? this.#ofItem("output_text.done", { text, logprobs: [] }) +
        this.#ofItem("content_part.done", { part: textPart(text) })
      : this.#ofItem("function_call_arguments.done", { name, arguments: text });
    return closing + this.#event("output_item.done", { output_index: 0, item: this.#item(true) }) +
      this.#event("completed", { response: this.whole() });
  }

  fail(message: string): string {
    const response = { ...this.#response("failed"), error: { code: "server_error", message } };
    return this.#event("failed", { response });
  }

  whole(): object {
    const { promptTokens, outputTokens, cachedTokens } = this.#job;
    const isCapped = this.#reply.finishReason === "length";
    return {
      ...this.#response(isCapped ? "incomplete" : "completed"),
      incomplete_details: isCapped ? { reason: "max_output_tokens" } : null,
      output: [this.#item(true)],
      usage: {
        input_tokens: promptTokens,
        input_tokens_details: { cached_tokens: cachedTokens },
        output_tokens: outputTokens,
        output_tokens_details: { reasoning_tokens: 0 },
        total_tokens: promptTokens + outputTokens,
      },
    };
  }

  #response(status: string): object {
    const { id, created, model, ask } = this.#job;
    return {
      id,
      object: "response",
      created_at: created,
      model,
      status,
      incomplete_details: null,
      max_output_tokens: ask.limit ?? null,
      previous_response_id: ask.stored?.id ?? null,
      parallel_tool_calls: true,
      tool_choice: "auto",
      tools: [],
      output: [],
      usage: null,
    };
  }

  #item(isDone: boolean): object {
    const { tool: name } = this.#reply;
    const text = isDone ? this.#reply.text() : "";
    const item = { id: this.#itemId, status: isDone ? "completed" : "in_progress" };
    return name === undefined
      ? { ...item, type: "message", role: "assistant", content: isDone ? [textPart(text)] : [] }
      : {
        ...item,
        type: "function_call",
        call_id: `call_${this.#job.serial}`,
        name,
        arguments: text,
      };
  }

  #ofItem(type: string, fields: object): string {
    const content_index = this.#reply.tool === undefined ? 0 : undefined;
    return this.#event(type, { item_id: this.#itemId, output_index: 0, content_index, ...fields });
  }

  #event(type: string, fields: object): string {
    return typedEvent(`response.${type}`, { ...fields, sequence_number: this.#events++ });
  }
}

export const RESPONSES_FORMAT: Format = {
  api: RESPONSES,
  idPrefix: "resp_",
  schema: v.object({
    input: v.union(
      [v.string(), listOf(v.object({}), "item")],
      "expected a text or a list of items",
    ),
    instructions: v.nullish(v.string()),
    previous_response_id: v.nullish(v.string()),
    max_output_tokens: limit,
    background: v.nullish(v.literal(false, "work in the background is not simulated")),
    conversation: v.nullish(v.never("none is kept here; use previous_response_id")),
  }),
  writer: (job) => new ResponsesWriter(job),
  errorBody,
};
