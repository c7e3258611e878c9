// Answers of the Messages API: one block of content, which is a text or a call of a tool.
import * as v from "valibot";
import { MESSAGES } from "../../api/messages.ts";
import type { Job } from "../job.ts";
import { content, listOf, positive } from "../request.ts";
import { errorType, type Format, typedEvent, type Writer } from "./format.ts";

const STOP_REASONS = { stop: "end_turn", length: "max_tokens", tool_calls: "tool_use" };

function errorBody(status: number, message: string): object {
  return {
    type: "error",
    error: { type: errorType(status, "api_error"), message },
  };
}

function writer(job: Job): Writer {
  const [reply] = job.replies;
  const { tool: name } = reply;
  const stop = { stop_reason: STOP_REASONS[reply.finishReason], stop_sequence: null };
  const message = { id: job.id, type: "message", role: "assistant", model: job.model };
  const block = (text: string): object =>
    name === undefined
      ? { type: "text", text }
      : { type: "tool_use", id: `toolu_${job.serial}`, name, input: JSON.parse(text || "{}") };
  // Here `input_tokens` leaves out what the cache gave.
  const usage = (output_tokens: number): object => ({
    input_tokens: job.promptTokens - job.cachedTokens,
    cache_creation_input_tokens: 0,
    cache_read_input_tokens: job.cachedTokens,
    output_tokens,
  });
  const opening = (): string => {
    const empty = { content: [], stop_reason: null, stop_sequence: null, usage: usage(0) };
    return typedEvent("message_start", { message: { ...message, ...empty } }) +
      typedEvent("content_block_start", { index: 0, content_block: block("") });
  };
  return {
    tokens(_reply, from, to): string {
      const text = reply.text(from, to);
      const delta = name === undefined
        ? { type: "text_delta", text }
        : { type: "input_json_delta", partial_json: text };
      return (from === 0 ? opening() : "") + typedEvent("content_block_delta", { index: 0, delta });
    },
    finish: () =>
      typedEvent("content_block_stop", { index: 0 }) +
      typedEvent("message_delta", { delta: stop, usage: usage(job.outputTokens) }) +
      typedEvent("message_stop"),
    fail: (text) => typedEvent("error", errorBody(500, text)),
    whole: () => ({
      ...message,
      content: [block(reply.text())],
      ...stop,
      usage: usage(job.outputTokens),
    }),
  };
}

const PROMPT = {
  system: v.nullish(content),
  messages: listOf(v.object({ role: v.string(), content }), "message"),
};

export const MESSAGES_FORMAT: Format = {
  api: MESSAGES,
  idPrefix: "msg_",
  schema: v.object({ ...PROMPT, max_tokens: positive }),
  writer,
  errorBody,
};

/** A request to count tokens is a message that needs no limit. */
export const COUNT_FORMAT: Format = { ...MESSAGES_FORMAT, schema: v.object(PROMPT) };
