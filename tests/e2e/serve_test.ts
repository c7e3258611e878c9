import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import process from "node:process";
import OpenAI from "openai";
import { readServerMetrics } from "../../src/live/server_metrics.ts";
import { until } from "../live/scripted_server.ts";
import { csvRows, startServe, summaryOf } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";

/** Every step takes 1 ms. */
const FAST = "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,1000"
  .split(" ");
const CHATS =
  "--rounds 3 --rate 50 --num-requests 30 --prefix-tokens 100 --output-tokens 20 --think-time-ms 10"
    .split(" ");

const metricsOf = async ({ url }) =>
  readServerMetrics(await (await fetch(`${url}/metrics`)).text());

Deno.test("the official openai client works against serve", async () => {
  await using server = await startServe(...FAST, "--served-model-name", "mine");
  const client = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: "none" });
  const { data: [{ id: model }] } = await client.models.list();
  assert.equal(model, "mine");
  const chat = { model, messages: [{ role: "user", content: "Hello" }], max_tokens: 5 };
  const whole = await client.chat.completions.create(chat);
  const streamed = await client.chat.completions
    .stream({ ...chat, stream_options: { include_usage: true } }).finalChatCompletion();
  assert.equal(streamed.choices[0].message.content, whole.choices[0].message.content);
  assert.deepEqual([streamed.usage, whole.usage.completion_tokens], [whole.usage, 5]);

  const prompt = { model, prompt: "Hello", max_tokens: 5 };
  const events = await Array.fromAsync(
    await client.completions.create({ ...prompt, stream: true }),
  );
  const { choices: [{ text }] } = await client.completions.create(prompt);
  assert.equal(events.map(({ choices }) => choices[0].text).join(""), text);
  await assert.rejects(
    client.completions.create({ ...prompt, max_tokens: 1e9 }),
    OpenAI.BadRequestError,
  );
  server.signal("SIGTERM");
  assert.equal((await server.ended).status, 143);
});

Deno.test("a client that disconnects frees its slot", async () => {
  await using server = await startServe(...FAST);
  for (const stream of [true, false]) {
    const leave = new AbortController();
    const body = JSON.stringify({ prompt: "a", max_tokens: 130_000, stream });
    const left = fetch(`${server.url}/v1/completions`, {
      method: "POST",
      body,
      signal: leave.signal,
    })
      .then((response) => response.text()).catch(() => {});
    await until(async () => (await metricsOf(server)).running === 1);
    leave.abort();
    await left;
    await until(async () => (await metricsOf(server)).running === 0);
  }
});

Deno.test("live against serve, a trace has the simulator's lengths and cache hits in every form", async () => {
  using folder = scratch();
  await using server = await startServe(...FAST);
  replay(["generate", ...CHATS, "--trace-output", folder.path("in")]);
  const args = [folder.path("in"), "--session-mode", "closed-loop"];
  const simulated = replayJson([...args, ...FAST]);
  for (const form of [[], ["--api-format", "chat"], ["--token-ids"], ["--no-streaming"]]) {
    const live = await summaryOf([...args, "--server-url", `${server.url}/v1`, ...form]);
    assert.equal(live.total_input_tokens, simulated.total_input_tokens);
    assert.equal(live.total_output_tokens, simulated.total_output_tokens);
    assert.ok(Math.abs(live.cache_hit_rate - simulated.cache_hit_rate) < 0.01, String(form));
    // A busy machine can only add to a latency; the benchmark holds the upper bound.
    assert.ok(live.e2e_mean_ms > 0.9 * simulated.e2e_mean_ms);
  }
});

Deno.test("serve's injected faults are reported by cause", async () => {
  using folder = scratch();
  const rates = ["error", "stream-error", "stall", "cut"].flatMap((
    kind,
  ) => [`--${kind}-rate`, 0.15]);
  await using server = await startServe(...FAST, ...rates);
  const summary = await summaryOf([
    ...["observe", "--server-url", server.url, "--rate", 500, "--num-requests", 60],
    ...["--output-tokens", 8, "--timeout", 1.5, "--trace-output", folder.path("out")],
  ]);
  assert.deepEqual(Object.keys(summary.failures).sort(), [
    "cut stream",
    "error event",
    "http 503",
    "timeout",
  ]);
  const good = csvRows(folder.path("out.csv")).filter(({ status }) => status === "ok");
  assert.equal(good.length, summary.completed_requests);
});

Deno.test({
  name: "BLIS replays what observe recorded (needs BLIS_DIR)",
  ignore: !process.env.BLIS_DIR,
  async fn() {
    using folder = scratch();
    await using server = await startServe(...FAST);
    const pair = ["--trace-header", folder.path("h.yaml"), "--trace-data", folder.path("d.csv")];
    const seen = await summaryOf([
      "observe",
      "--server-url",
      server.url,
      ...CHATS,
      ...pair,
      "--slo-ttft",
      "1s",
    ]);
    const flags =
      "--model qwen/qwen3-14b --model-config-folder model_configs/qwen3-14b --hardware H100 --tp 1";
    const { status, stdout, stderr } = spawnSync(
      "./blis",
      ["replay", ...pair, ...flags.split(" ")],
      {
        cwd: process.env.BLIS_DIR,
        encoding: "utf8",
      },
    );
    assert.equal(status, 0, stderr);
    for (const key of ["completed_requests", "total_input_tokens", "total_output_tokens"]) {
      assert.match(stdout, new RegExp(`"${key}": ${seen[key]},`));
    }
  },
});
