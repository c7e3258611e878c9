import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ReplyReader } from "../../src/live/reply_reader.ts";
import { until } from "../live/scripted_server.ts";
import { server } from "./server.ts";

const LONG = "word ".repeat(100);

Deno.test("a follow-up finds the earlier prompt and reply in the cache", async () => {
  using s = server();
  const messages = [{ role: "user", content: LONG }];
  const first = await s.client.chat.completions.create({ messages, max_completion_tokens: 40 });
  messages.push(first.choices[0].message, {
    role: "user",
    content: [{ type: "text", text: "more" }],
  });
  const second = await s.client.chat.completions.create({ messages, max_tokens: 1 });
  const cached = [first, second].map(({ usage }) => usage.prompt_tokens_details.cached_tokens);
  assert.deepEqual(cached, [0, Math.floor((first.usage.total_tokens - 1) / 16) * 16]);
  const { cacheHitTokens, cacheQueryTokens, kvCapacityTokens } = await s.metrics();
  assert.deepEqual([cacheHitTokens, kvCapacityTokens], [cached[1], 26_312 * 16]);
  assert.equal(cacheQueryTokens, first.usage.prompt_tokens + second.usage.prompt_tokens);
});

Deno.test("token ids from /tokenize are the same prompt as its text; cache_salt isolates", async () => {
  using s = server();
  const { tokens, count } = await (await s.post("/tokenize", { prompt: LONG })).json();
  const cached = async (body) => {
    const { usage } = await s.client.completions.create({ max_tokens: 1, ...body });
    assert.equal(usage.prompt_tokens, count);
    return usage.prompt_tokens_details.cached_tokens;
  };
  assert.equal(await cached({ prompt: LONG }), 0);
  assert.equal(await cached({ prompt: tokens }), 96);
  assert.equal(await cached({ prompt: [LONG], cache_salt: "x" }), 0);
});

Deno.test("a reply without a limit has the API's default length, or ends with the context", async () => {
  using s = server({}, { maxModelLength: 40 });
  const ends = async (body) => {
    const { usage, choices } = await s.client.completions.create({ prompt: "a", ...body });
    return [usage.completion_tokens, choices[0].finish_reason];
  };
  assert.deepEqual([await ends({}), await ends({ max_tokens: null })], [[16, "length"], [
    38,
    "length",
  ]]);
});

Deno.test("a client that leaves frees its slot, streaming or not", async () => {
  using s = server({}, { maxNumSeqs: 1 });
  for (const stream of [true, false]) {
    const leave = new AbortController();
    const response = s.post(
      "/v1/completions",
      { prompt: "a", max_tokens: 120_000, stream },
      { signal: leave.signal },
    );
    await until(async () => (await s.metrics()).running === 1);
    const next = s.post("/v1/completions", { prompt: "b" });
    await until(async () => (await s.metrics()).waiting === 1);
    await (stream ? (await response).body.cancel() : leave.abort());
    assert.equal((await next).status, 200);
    const { running, waiting, kvUsage } = await s.metrics();
    assert.deepEqual([running, waiting, kvUsage], [0, 0, 0]);
  }
});

Deno.test("a bad request gets its cause in the OpenAI shape", async () => {
  using s = server();
  for (
    const [path, body, status, message] of [
      ["/v1/completions", {}, 400, /prompt: this field is required/],
      ["/v1/completions", { prompt: "a", max_tokens: 0 }, 400, /^max_tokens/],
      ["/v1/completions", { prompt: ["a", 7] }, 400, /a text or token ids/],
      ["/v1/completions", { prompt: "a", max_tokens: 1e12 }, 400, /max-model-len/],
      ["/v1/completions", { prompt: "a", n: 1e9 }, 400, /at most 1024 replies/],
      ["/v1/completions", { prompt: "a", n: 1000, max_tokens: 1e5 }, 400, /tokens in all/],
      ["/v1/chat/completions", { messages: [] }, 400, /at least one message/],
      ["/v1/chat/completions", undefined, 400, /not JSON/],
      ["/v1/embeddings", {}, 404, /no such route/],
    ]
  ) {
    const response = await s.post(path, body);
    assert.equal(response.status, status);
    assert.match((await response.json()).error.message, message);
  }
});

Deno.test("faults strike at their rates, the same requests for the same seed", async () => {
  async function causes(seed, stream) {
    using s = server({ seed, faults: { error: 0.2, streamError: 0.2, cut: 0.2 } });
    const found = [];
    for (let count = 0; count < 60; count++) {
      const response = await s.post("/v1/completions", { prompt: "a", max_tokens: 2, stream });
      const reader = new ReplyReader();
      reader.onHead(response.status, []);
      reader.onData(Buffer.from(await response.bytes()));
      reader.end();
      found.push(reader.failure?.cause);
    }
    return found;
  }
  const first = await causes(1, true);
  assert.deepEqual(await causes(1, false), first);
  assert.notDeepEqual(await causes(2, true), first);
  for (const cause of ["http 503", "error event", "cut stream"]) {
    assert.ok(Math.abs(first.filter((found) => found === cause).length - 12) < 8, cause);
  }
});

Deno.test("/detokenize gives back the start of a text that was tokenized", async () => {
  using s = server();
  const asked = { prompt: "one two, três", add_special_tokens: false };
  const { tokens } = await (await s.post("/tokenize", asked)).json();
  const decoded = await s.post("/detokenize", { tokens: tokens.slice(0, 3) });
  assert.deepEqual(await decoded.json(), { prompt: "one two," });
  assert.equal((await s.post("/detokenize", { tokens: [99] })).status, 400);
});

Deno.test("histograms hold each request's lengths, and its wait apart from its run", async () => {
  using s = server({}, { maxNumSeqs: 1 });
  await s.client.completions.create({ prompt: "a b", max_tokens: 11, n: 2 });
  const value = async (name) => (await s.samples(name))[0].value;
  const micros = async (name) => Math.round(1e6 * await value(`${name}_seconds_sum`));
  assert.equal(await micros("request_decode_time"), 2 * 10 * 200);
  assert.equal(await micros("request_prefill_time"), 2 * 200);
  assert.ok(Math.abs(await micros("request_queue_time") - 11 * 200) <= 1000);
  assert.equal(await value("inter_token_latency_seconds_count"), 20);
  const buckets = await s.samples("request_generation_tokens_bucket");
  const counts = Object.fromEntries(buckets.map(({ labels, value }) => [labels.le, value]));
  assert.deepEqual([counts["10.0"], counts["20.0"], counts["+Inf"]], [0, 2, 2]);
});

Deno.test("each engine gives its own tokens and the blocks of all, unless metrics are off", async () => {
  using s = server({}, { instances: 2, kvBlocks: 100 });
  const labels = (await s.samples("cache_config_info")).map(({ labels }) => labels);
  assert.deepEqual(labels.map((l) => [l.engine, l.kv_cache_size_tokens, l.num_gpu_blocks]), [
    ["0", "1600", "200"],
    ["1", "1600", "200"],
  ]);
  using mute = server({ metrics: false });
  assert.equal((await mute.app.request("/metrics")).status, 404);
});
