import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { until } from "../live/scripted_server.ts";
import { start, startServe } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const words = (text) => text.split(" ");

Deno.test("capacity: Ctrl-C keeps the limits that were probed, as a profile and a page", async () => {
  using folder = scratch();
  // Steps of 20 ms, so that a busy machine does not blur them.
  const flat =
    "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,20000";
  await using server = await startServe(...words(`${flat} --max-num-seqs 6 --no-metrics`));
  await using running = start([
    ...["capacity", "--server-url", server.url, "--output", folder.path("p.yaml")],
    ...words("--slo-ttft 1s --prompt-tokens 20 --output-tokens 20 --num-requests 500 --budget 2m"),
    ...words(
      "--num-instances 1 --max-num-batched-tokens 8192 --total-kv-blocks 9000 --api-key hush",
    ),
  ]);
  await until(() => /running live/.test(running.output.stderr));
  running.signal("SIGINT");
  const { status, stdout, stderr } = await running.ended;
  const result = JSON.parse(stdout);
  assert.deepEqual([status, result.status, result.confirmed], [130, "stopped", false]);
  assert.match(stderr.split("probing")[0], /briefly overloads the server/);
  assert.match(result.warnings.join(), /not confirmed/);
  assert.deepEqual(result.limits.max_num_seqs, { source: "measured", value: 6 });
  // Six replies of 0.4 s at a time.
  assert.ok(result.answer > 8 && result.answer < 15, result.message);
  assert.deepEqual(readdirSync(folder.root).sort(), ["p.html", "p.yaml"]);
  assert.doesNotMatch(stdout + stderr + readFileSync(folder.path("p.html"), "utf8"), /hush/);
  const run = replayJson(["run", "--latency-profile", folder.path("p.yaml"), "--num-requests", 5]);
  assert.equal(run.deployment.max_num_seqs, 6);
});

Deno.test("capacity: bad flags are named before the server is asked anything", async () => {
  using folder = scratch();
  const server = await startServe();
  await server[Symbol.asyncDispose]();
  const cases = {
    "--workload chatbot": /needs an SLO/,
    "--slo-ttft 1s --budget 1s": /--budget must be at least/,
    "--slo-ttft 1s --assert ttft_p99_ms<1": /not a figure of a capacity search/,
    "--slo-ttft 1s traces/chat.csv --prompt-tokens 5": /which the trace replaces/,
    "--slo-ttft 1s --search instances": /rate, concurrency/,
    "--slo-ttft 1s traces/chat.csv --report-html traces/chat.csv": /would overwrite/,
  };
  const args = ["capacity", "--server-url", server.url, "--output", folder.path("p.yaml")];
  for (const [flags, message] of Object.entries(cases)) {
    const { status, stderr } = replay([...args, ...words(flags)]);
    assert.deepEqual([flags, status], [flags, 2]);
    assert.match(stderr, message);
  }
  assert.deepEqual(readdirSync(folder.root), []);
});
