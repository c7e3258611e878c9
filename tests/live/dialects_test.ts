import assert from "node:assert/strict";
import { DIALECTS, requestBody } from "../../src/live/dialects.ts";

const STYLE = {
  serverType: "vllm",
  apiFormat: "completions",
  streaming: true,
  outputLength: "exact",
};
const CONTENT = {
  model: "m",
  prompt: { prompt: "p" },
  outputTokens: 9,
  priority: 5,
  roomTokens: 900,
};
const body = (style) => JSON.parse(requestBody({ ...STYLE, ...style }, CONTENT));

Deno.test("each dialect sends only the fields that its server accepts", () => {
  const exact = { ignore_eos: true, min_tokens: 9 };
  const extras = {
    "vllm": { ...exact, priority: 5 },
    "sglang": { ...exact, priority: -5 },
    "llama.cpp": { ignore_eos: true },
    "tensorrt-llm": exact,
  };
  for (const serverType of Object.keys(DIALECTS)) {
    assert.deepEqual(body({ serverType }), {
      model: "m",
      prompt: "p",
      stream: true,
      stream_options: { include_usage: true },
      max_tokens: 9,
      ...extras[serverType],
    });
  }
});

Deno.test("a request that does not stream has no stream options", () => {
  assert.equal(body({ streaming: false }).stream_options, undefined);
});

Deno.test("forcing can be turned off, and the limit too", () => {
  const capped = body({ outputLength: "capped" });
  assert.deepEqual([capped.max_tokens, capped.ignore_eos], [9, undefined]);
  assert.equal(body({ outputLength: "free" }).max_tokens, 900);
  assert.equal(body({ outputLength: "free", apiFormat: "chat" }).max_tokens, undefined);
});

Deno.test("each API has its own names for the prompt and the limit", () => {
  const messages = [{ role: "user", content: "p" }];
  const sent = (style) =>
    JSON.parse(requestBody({ ...STYLE, ...style }, { ...CONTENT, prompt: { messages } }));
  const common = { model: "m", stream: true };
  assert.deepEqual(sent({ apiFormat: "responses" }), {
    ...common,
    input: messages,
    store: false,
    max_output_tokens: 9,
    ignore_eos: true,
    priority: 5,
  });
  assert.deepEqual(sent({ apiFormat: "messages" }), { ...common, messages, max_tokens: 9 });
  assert.equal(sent({ apiFormat: "messages", outputLength: "free" }).max_tokens, 900);
  const openai = sent({ apiFormat: "chat", serverType: "openai" });
  assert.deepEqual([openai.max_completion_tokens, openai.max_tokens], [9, undefined]);
  assert.equal(sent({ apiFormat: "responses", serverType: "openai" }).max_output_tokens, 16);
});

Deno.test("the extra body adds, replaces and removes fields", () => {
  const sent = body({ extraBody: { top_k: 1, max_tokens: 2, priority: null } });
  assert.deepEqual([sent.top_k, sent.max_tokens, "priority" in sent], [1, 2, false]);
});
