// What the reader makes of each API's events, and of each server's way to count.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ReplyReader } from "../../src/live/reply_reader.ts";
import { event } from "./scripted_server.ts";

/** Reads events one by one, or a whole answer. Typed events get their names, as on the wire. */
function read(answer) {
  const reader = new ReplyReader({ keep: "message" });
  const framed = (data) => (data.type ? `event: ${data.type}\n` : "") + event(data);
  reader.onHead(200, []);
  for (const text of Array.isArray(answer) ? answer.map(framed) : [JSON.stringify(answer)]) {
    reader.onData(Buffer.from(text));
  }
  reader.end();
  return reader;
}

const seen = ({ id, failure, finishReason, usage, choices: [{ text, calls }] }) =>
  JSON.parse(JSON.stringify({ id, failure, finishReason, usage, text, calls }));
const chat = (delta, finish_reason = null, index = 0) => ({
  choices: [{ index, delta, finish_reason }],
});
const CALL = { id: "c1", name: "look", arguments: '{"q":1}' };

Deno.test("a Responses answer reads the same streamed and whole", () => {
  const item = { type: "function_call", call_id: "c1", name: "look" };
  const response = {
    id: "resp_1",
    object: "response",
    status: "completed",
    error: null,
    output: [
      { type: "reasoning", summary: [{ text: "hm" }] },
      { type: "message", content: [{ type: "output_text", text: "ab" }] },
      { ...item, arguments: CALL.arguments },
    ],
    usage: { input_tokens: 9, input_tokens_details: { cached_tokens: 4 }, output_tokens: 6 },
  };
  const stream = read([
    { type: "response.created", response: { id: "resp_1", status: "in_progress", error: null } },
    { type: "response.reasoning_summary_text.delta", delta: "hm" },
    { type: "response.output_item.added", item: { type: "message" } },
    ...[..."ab"].map((delta) => ({ type: "response.output_text.delta", delta })),
    { type: "response.output_text.done", text: "ab" },
    { type: "response.output_item.added", output_index: 2, item },
    { type: "response.function_call_arguments.delta", output_index: 2, delta: CALL.arguments },
    { type: "response.completed", response },
  ]);
  assert.deepEqual([stream.deltas, stream.done, stream.isPartial(stream.choices[0])], [
    5,
    true,
    true,
  ]);
  for (const reader of [stream, read(response)]) {
    assert.deepEqual(seen(reader), {
      id: "resp_1",
      finishReason: "tool_calls",
      usage: { promptTokens: 9, cachedTokens: 4, outputTokens: 6 },
      text: "ab",
      calls: [CALL],
    });
  }
});

Deno.test("a response's status decides its fate, whatever its last event is called", () => {
  const fate = (type, status, more) => {
    const { failure, finishReason } = read([{ type, response: { status, ...more } }]);
    return failure?.cause ?? finishReason;
  };
  assert.equal(fate("response.completed", "incomplete"), "length");
  assert.equal(fate("response.incomplete", "incomplete"), "length");
  assert.equal(fate("response.completed", "cancelled"), "aborted by server");
  assert.equal(fate("response.failed", "failed", { error: { message: "x" } }), "error event");
  assert.equal(fate("response.in_progress", "in_progress"), "cut stream");
  assert.equal(read([{ type: "error", message: "busy" }]).failure.detail, "busy");
});

Deno.test("a Messages answer reads the same streamed and whole, with its cache in its prompt", () => {
  const usage = { input_tokens: 3, cache_read_input_tokens: 40, cache_creation_input_tokens: 7 };
  const tool = { type: "tool_use", id: "c1", name: "look" };
  const piece = (index, delta) => ({ type: "content_block_delta", index, delta });
  const stream = (opening, closing) => [
    { type: "message_start", message: { id: "msg_1", usage: { ...opening, output_tokens: 1 } } },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    { type: "ping" },
    ...[..."abcde"].map((text) => piece(0, { type: "text_delta", text })),
    { type: "content_block_start", index: 1, content_block: { ...tool, input: {} } },
    ...['{"q"', ":1}"].map((partial_json) => piece(1, { partial_json })),
    {
      type: "message_delta",
      delta: { stop_reason: "tool_use" },
      usage: { ...closing, output_tokens: 8 },
    },
    { type: "message_stop" },
  ];
  const whole = {
    type: "message",
    id: "msg_1",
    content: [{ type: "text", text: "abcde" }, { ...tool, input: { q: 1 } }],
    stop_reason: "tool_use",
    usage: { ...usage, output_tokens: 8 },
  };
  // Anthropic splits the prompt at the start; vLLM gives it whole there, and splits it at the end.
  for (const answer of [stream(usage), stream({ input_tokens: 50 }, usage), whole]) {
    assert.deepEqual(seen(read(answer)), {
      id: "msg_1",
      finishReason: "tool_calls",
      usage: { promptTokens: 50, cachedTokens: 40, outputTokens: 8 },
      text: "abcde",
      calls: [CALL],
    });
  }
  const cut = read(stream(usage).slice(0, 7));
  assert.deepEqual([cut.failure.cause, cut.outputTokens], ["cut stream", 4]);
});

Deno.test("every kind of generated delta counts, and nothing else", () => {
  const generated = [
    { content: [{ type: "text", text: "a" }] },
    { content: [{ type: "thinking", thinking: [{ type: "text", text: "a" }] }] },
    { refusal: "no" },
    { function_call: { arguments: "{" } },
    { reasoning_details: [{ type: "reasoning.encrypted", data: "x" }] },
    { thinking_blocks: [{ thinking: "a" }] },
    { audio: { data: "AA" } },
    { content: "" },
  ];
  for (const delta of generated) assert.equal(read([chat(delta)]).deltas, 1, JSON.stringify(delta));
  const role = { role: "assistant", content: "" };
  for (
    const delta of [role, { ...role, refusal: null, function_call: null }, {}, { content: [] }]
  ) {
    assert.equal(read([chat(delta)]).deltas, 0, JSON.stringify(delta));
  }
});

Deno.test("reasoning is output, whether it is counted within, beside or only in the total", () => {
  const output = (usage) =>
    read([{ ...chat({}, "stop"), usage: { prompt_tokens: 10, ...usage } }]).usage.outputTokens;
  const details = { completion_tokens_details: { reasoning_tokens: 30 } };
  assert.equal(output({ completion_tokens: 80, total_tokens: 90, ...details }), 80);
  assert.equal(output({ completion_tokens: 50, total_tokens: 90, ...details }), 80);
  assert.equal(output({ completion_tokens: 5, ...details }), 35);
  assert.equal(output({ completion_tokens: 50, total_tokens: 90 }), 80);
  assert.equal(
    output({ completion_tokens: 50, total_tokens: 90, cache_read_input_tokens: 30 }),
    50,
  );
});

Deno.test("a count of zero for a reply that has text is no count", () => {
  const usage = { prompt_tokens: 5, completion_tokens: 0 };
  const reader = read([chat({ content: "a" }), { ...chat({ content: "b" }, "stop"), usage }]);
  assert.deepEqual([reader.outputTokens, reader.isEstimated], [2, true]);
});

Deno.test("several choices share the output, and all must finish", () => {
  const events = [0, 1, 1, 1].map((index) => chat({ content: `${index}` }, null, index));
  const reader = read([...events, chat({}, "stop", 0), {
    ...chat({}, "stop", 1),
    usage: { prompt_tokens: 5, completion_tokens: 8 },
  }]);
  assert.deepEqual(
    reader.choices.map((choice) => [choice.text, reader.tokensOf(choice)]),
    [["0", 2], ["111", 6]],
  );
  assert.equal(read([...events, chat({}, "stop", 0)]).failure.cause, "cut stream");
});
