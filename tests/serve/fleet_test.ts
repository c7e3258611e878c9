import assert from "node:assert/strict";
import { DEFAULT_ROUTING } from "../../src/routing/policies.ts";
import { until } from "../live/scripted_server.ts";
import { eventsOf, server } from "./server.ts";

const LONG = { prompt: "a", max_tokens: 100_000, stream: true };
const SHORT = { prompt: "b", max_tokens: 2, stream: true };
const REASON = "x-llm-d-request-dropped-reason";
/** The fleet's parts need the physical model. Here a step takes a few milliseconds. */
const PHYSICAL = { latencyModel: "physical", alphas: undefined, betas: undefined };
const values = async (s, name) => (await s.samples(name)).map(({ value }) => value);
const oneAtATime = (more) => ({
  gateway: { flowControl: { detector: "concurrency", maxConcurrency: 1, ...more } },
});

Deno.test("under speculation a step's tokens are one chunk, and the counters give the length", async () => {
  using s = server({}, { ...PHYSICAL, speculation: { drafts: 3, acceptanceLength: 2.5 } });
  const events = await eventsOf(await s.post("/v1/completions", { ...SHORT, max_tokens: 11 }));
  assert.deepEqual(events.map(({ choices }) => choices[0].text.length / 4), [1, 2, 3, 2, 3]);
  const counts = ["drafts", "draft_tokens", "accepted_tokens", "accepted_tokens_per_pos"]
    .map((name) => values(s, `spec_decode_num_${name}_total`));
  assert.deepEqual(await Promise.all(counts), [[4], [12], [6], [4, 2, 0]]);
  using plain = server();
  assert.equal(await plain.samples("spec_decode_num_drafts_total"), undefined);
});

Deno.test("the gateway's rejection is a 429 with llm-d's reason, also after a wait", async () => {
  using s = server({}, oneAtATime({ queueCapacity: 1, ttlUs: 100_000 }));
  const running = await s.post("/v1/completions", LONG);
  const queued = s.post("/v1/completions", SHORT);
  const full = await s.post("/v1/messages", {
    messages: [{ role: "user", content: "a" }],
    max_tokens: 1,
  });
  assert.deepEqual([full.status, full.headers.get(REASON)], [429, "rejected-saturated"]);
  assert.equal((await full.json()).error.type, "rate_limit_error");
  const expired = await queued;
  assert.deepEqual([expired.status, expired.headers.get(REASON)], [429, "rejected-ttl-expired"]);
  await running.body.cancel();
  assert.equal((await eventsOf(await s.post("/v1/completions", SHORT))).length, 2);
});

Deno.test("the gateway serves bands by their header, and forgets a client that left its queue", async () => {
  using s = server({}, oneAtATime());
  const running = await s.post("/v1/completions", LONG);
  const order = [];
  const leaving = new AbortController();
  const ask = async (header, name, signal?) => {
    const response = await s.post("/v1/completions", SHORT, {
      headers: { [header]: name },
      signal,
    });
    if (response.ok) order.push(name);
    await response.text();
  };
  const asked = [
    ask("x-gateway-inference-objective", "batch"),
    ask("x-gateway-inference-objective", "standard", leaving.signal),
    ask("x-llm-d-inference-objective", "critical"),
  ];
  await until(async () => /queue_size 3/.test(await (await s.app.request("/metrics")).text()));
  leaving.abort();
  await running.body.cancel();
  await Promise.all(asked);
  assert.deepEqual(order, ["critical", "batch"]);
});

Deno.test("a stream that is evicted ends in an error event", async () => {
  using s = server({}, oneAtATime({ evicts: true }));
  const as = (name) => ({ headers: { "x-llm-d-inference-objective": name } });
  const shed = await s.post("/v1/completions", LONG, as("sheddable"));
  await (await s.post("/v1/completions", SHORT, as("critical"))).text();
  assert.match((await eventsOf(shed)).at(-1).error.message, /evicted/);
});

Deno.test("a prefiller and each rank is an engine, and a prompt is looked up once", async () => {
  using pools = server({}, { ...PHYSICAL, pools: { prefillers: 1, decoders: 1 } });
  await pools.client.completions.create({ prompt: "word ".repeat(99), max_tokens: 3 });
  assert.deepEqual(await values(pools, "prefix_cache_queries_total"), [101, 0]);
  assert.deepEqual(await values(pools, "generation_tokens_total"), [0, 3]);
  using ranks = server({}, { ...PHYSICAL, ranks: 2 });
  await ranks.client.completions.create({ prompt: ["a", "b"], max_tokens: 3 });
  assert.deepEqual(await values(ranks, "generation_tokens_total"), [3, 3]);
});

Deno.test("a prompt that left the GPU is found in CPU memory", async () => {
  using s = server({}, { ...PHYSICAL, kvBlocks: 8, offload: { bytes: 2 ** 30 } });
  let usage;
  for (const word of ["one ", "two ", "one "]) {
    ({ usage } = await s.client.completions.create({ prompt: word.repeat(120), max_tokens: 1 }));
  }
  assert.equal(usage.prompt_tokens_details.cached_tokens, 112);
  assert.deepEqual(await values(s, "external_prefix_cache_hits_total"), [112]);
});

Deno.test("session affinity follows the session that a request names", async () => {
  using s = server({}, {
    instances: 2,
    routing: { ...DEFAULT_ROUTING, policy: "session-affinity" },
  });
  const first = await s.post("/v1/completions", { ...LONG, program_id: "a" });
  await (await s.post("/v1/completions", SHORT, { headers: { "x-session-id": "a" } })).text();
  await first.body.cancel();
  assert.equal((await values(s, "prompt_tokens_total"))[1], 0);
});
