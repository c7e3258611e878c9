import assert from "node:assert/strict";
import { csvRows, startServe, startServer, summaryOf } from "./background.ts";
import { scratch } from "./binary.ts";
import { AGENTS } from "./sdk_agents.ts";

const FAST = "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,300"
  .split(" ");

Deno.test("the SDKs' chats with a tool call replay with their lengths and cache hits", async () => {
  using folder = scratch();
  // Slow enough that a busy proxy does not take its streams for buffered ones.
  await using server = await startServe(...FAST.map((word) => word.replace(",300", ",15000")));
  await using proxy = await startServer(
    "proxy",
    "--backends",
    server.url,
    "--trace-output",
    folder.path("t"),
  );
  for (const [name, agent] of Object.entries(AGENTS)) {
    await agent({
      url: proxy.url,
      model: "m",
      system: `${name} agent. ${"Be brief and kind. ".repeat(80)}`,
    });
  }
  proxy.signal("SIGTERM");
  assert.doesNotMatch((await proxy.ended).stderr, /warning/);

  const recorded = csvRows(folder.path("t.csv"));
  assert.deepEqual(
    recorded.map((row) => row.round_index),
    Object.keys(AGENTS).flatMap(() => [0, 1, 2]),
  );
  for (const [at, row] of recorded.entries()) {
    const before = recorded[at - 1];
    if (row.round_index > 0) {
      assert.equal(row.history_tokens, before.input_tokens + before.output_tokens);
    }
  }
  const total = (name) => recorded.reduce((sum, row) => sum + row[name], 0);
  const hitRate = total("cached_tokens") / total("input_tokens");
  assert.ok(hitRate > 0.6);

  await using fresh = await startServe(...FAST);
  for (const target of [FAST, ["--server-url", fresh.url, "--api-format", "chat"]]) {
    const again = await summaryOf([
      folder.path("t.csv"),
      "--session-mode",
      "closed-loop",
      ...target,
    ]);
    assert.equal(again.total_input_tokens, total("input_tokens"));
    assert.equal(again.total_output_tokens, total("output_tokens"));
    assert.ok(
      Math.abs(again.cache_hit_rate - hitRate) < 0.02,
      `${again.cache_hit_rate} ${hitRate}`,
    );
  }
});
