import assert from "node:assert/strict";
import { eventsOf, server } from "./server.ts";

const SYSTEM = "word ".repeat(100);
const USER = { role: "user", content: "Hello" };
const SCHEMA = { type: "object" };
/** The last token of a reply is never computed, and only whole blocks are cached. */
const cacheable = (tokens) => Math.floor((tokens - 1) / 16) * 16;

Deno.test("one conversation is the same tokens, and gets the same reply, in every API", async () => {
  using s = server();
  const messages = [{ role: "system", content: SYSTEM }, USER];
  const chat = await s.client.chat.completions.create({ messages, max_tokens: 5 });
  const [text, tokens] = [chat.choices[0].message.content, chat.usage.prompt_tokens];

  const asked = { instructions: SYSTEM, input: "Hello", max_output_tokens: 5 };
  const streamed = await s.client.responses.stream(asked).finalResponse();
  for (const { output, usage, status } of [streamed, await s.client.responses.create(asked)]) {
    assert.deepEqual([output[0].content[0].text, status], [text, "incomplete"]);
    assert.deepEqual([usage.input_tokens, usage.output_tokens], [tokens, 5]);
  }

  const prompt = { model: "m", system: [{ type: "text", text: SYSTEM }], messages: [USER] };
  const { messages: api } = s.anthropic;
  const body = { ...prompt, max_tokens: 5 };
  for (const reply of [await api.stream(body).finalMessage(), await api.create(body)]) {
    const { input_tokens, cache_read_input_tokens } = reply.usage;
    assert.deepEqual([reply.content[0].text, reply.stop_reason], [text, "max_tokens"]);
    assert.deepEqual([input_tokens, cache_read_input_tokens], [tokens - 96, 96]);
  }
  assert.equal((await api.countTokens(prompt)).input_tokens, tokens);
});

Deno.test("a forced call of a tool is cached when it comes back, in every API", async () => {
  using s = server();
  const chat = {
    messages: [USER],
    tools: [{ type: "function", function: { name: "ls", parameters: SCHEMA } }],
    max_tokens: 40,
    stream_options: { include_usage: true },
  };
  const first = await s.client.chat.completions.stream({ ...chat, tool_choice: "required" })
    .finalChatCompletion();
  const [{ message, finish_reason }] = first.choices;
  assert.deepEqual([finish_reason, message.tool_calls[0].function.name], ["tool_calls", "ls"]);
  chat.messages.push(message, { role: "tool", content: "a.txt" });
  const { usage } = await s.client.chat.completions.create(chat);
  assert.equal(usage.prompt_tokens_details.cached_tokens, cacheable(first.usage.total_tokens));

  const base = { tools: [{ type: "function", name: "ls" }], max_output_tokens: 40 };
  const tool_choice = { type: "function", name: "ls" };
  const call = await s.client.responses.stream({ ...base, input: "Hi", tool_choice })
    .finalResponse();
  const input = [{ type: "function_call_output", call_id: call.output[0].call_id, output: "a" }];
  const next = await s.client.responses.create({ ...base, input, previous_response_id: call.id });
  assert.equal(next.usage.input_tokens_details.cached_tokens, cacheable(call.usage.total_tokens));

  const asked = { messages: [USER], tools: [{ name: "ls", input_schema: SCHEMA }], max_tokens: 40 };
  const use = await s.anthropic.messages.stream({ ...asked, tool_choice: { type: "any" } })
    .finalMessage();
  assert.deepEqual([use.stop_reason, use.content[0].name], ["tool_use", "ls"]);
  asked.messages.push({ role: "assistant", content: use.content }, {
    role: "user",
    content: [{ type: "tool_result", tool_use_id: use.content[0].id, content: "a" }],
  });
  const after = await s.anthropic.messages.create(asked);
  assert.equal(after.usage.cache_read_input_tokens, cacheable(use.usage.input_tokens + 40));
});

Deno.test("a response that was not stored cannot be continued, and errors have the API's shape", async () => {
  using s = server();
  const { id } = await s.client.responses.create({
    input: "a",
    store: false,
    max_output_tokens: 1,
  });
  assert.equal(
    (await s.post("/v1/responses", { input: "b", previous_response_id: id })).status,
    404,
  );
  assert.deepEqual(await (await s.post("/v1/messages/", { messages: [USER] })).json(), {
    type: "error",
    error: { type: "invalid_request_error", message: "max_tokens: this field is required" },
  });
});

Deno.test("several prompts and n give a reply each, which ends on its last token", async () => {
  using s = server();
  const body = { prompt: ["a", "b c"], n: 2, max_tokens: 3 };
  const { choices, usage } = await s.client.completions.create(body);
  assert.deepEqual([usage.prompt_tokens, usage.completion_tokens], [2 + 3, 12]);
  assert.equal(new Set(choices.map(({ text }) => text)).size, 4);
  const events = await eventsOf(await s.post("/v1/completions", { ...body, stream: true }));
  for (const { index, text } of choices) {
    const own = events.map((event) => event.choices[0]).filter((choice) => choice.index === index);
    assert.deepEqual(own.map((choice) => choice.finish_reason), [null, null, "length"]);
    assert.equal(own.map((choice) => choice.text).join(""), text);
  }
});

Deno.test("an image takes tokens, and is cached only for the same image", async () => {
  using s = server();
  const cached = async (url) => {
    const content = [{ type: "text", text: SYSTEM }, { type: "image_url", image_url: { url } }];
    const asked = { messages: [{ role: "user", content }], max_tokens: 1 };
    return (await s.client.chat.completions.create(asked)).usage.prompt_tokens_details
      .cached_tokens;
  };
  assert.deepEqual([await cached("a"), await cached("b"), await cached("a")], [0, 96, 352]);
});
