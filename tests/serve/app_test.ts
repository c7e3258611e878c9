import assert from "node:assert/strict";
import OpenAI from "openai";
import { ReplyReader } from "../../src/live/reply_reader.ts";
import { readServerMetrics } from "../../src/live/server_metrics.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { serveApp } from "../../src/serve/app.ts";
import { RealTimeCluster } from "../../src/serve/real_time_cluster.ts";
import { until } from "../live/scripted_server.ts";

/** A server whose every step takes 0.2 ms. */
function server(options = {}, config = {}) {
  const steps = {
    latencyModel: "trained-physics",
    alphas: [0, 0, 0],
    betas: [0, 0, 0, 0, 0, 0, 200],
  };
  const cluster = new RealTimeCluster(simulatorConfig({ ...steps, ...config }));
  const app = serveApp(cluster, options);
  return {
    app,
    post: (path, body, signal) =>
      app.request(path, { method: "POST", body: JSON.stringify(body), signal }),
    metrics: async () => readServerMetrics(await (await app.request("/metrics")).text()),
    client: new OpenAI({ baseURL: "http://localhost/v1", apiKey: "none", fetch: app.request }),
    [Symbol.dispose]: () => cluster.close(),
  };
}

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

Deno.test("a reply without a limit has the API's default length, or ends by itself", async () => {
  using s = server({}, { maxModelLength: 40 });
  const ends = async (body) => {
    const { usage, choices } = await s.client.completions.create({ prompt: "a", ...body });
    return [usage.completion_tokens, choices[0].finish_reason];
  };
  assert.deepEqual([await ends({}), await ends({ max_tokens: null })], [[16, "length"], [
    38,
    "stop",
  ]]);
});

Deno.test("a client that leaves frees its slot, streaming or not", async () => {
  using s = server({}, { maxNumSeqs: 1 });
  for (const stream of [true, false]) {
    const leave = new AbortController();
    const response = s.post(
      "/v1/completions",
      { prompt: "a", max_tokens: 120_000, stream },
      leave.signal,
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
      ["/v1/completions", { prompt: ["a", "b"] }, 400, /one prompt/],
      ["/v1/completions", { prompt: "a", max_tokens: 1e12 }, 400, /max-model-len/],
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
      reader.onData(await response.bytes());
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
