import assert from "node:assert/strict";
import { csvRows, startServe, summaryOf } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const SPEC = `seed: 7
aggregate_rate: 5
num_requests: 12
clients:
  - rate_fraction: 1
    arrival: { process: weibull, cv: 2 }
    input_distribution: { type: exponential, params: { mean: 100 } }
    output_distribution: { type: constant, params: { value: 10 } }
    reasoning: { multi_turn: { max_rounds: 3, think_time_us: 1000, context_growth: accumulate } }
`;

Deno.test("run plays a spec closed loop, as its generated trace would be, and its log verifies", () => {
  using folder = scratch();
  const spec = ["--workload-spec", folder.write("spec.yaml", SPEC)];
  const { stdout: input } = replay(["generate", ...spec]);
  const summary = replayJson(["run", ...spec, "--event-log", folder.path("log")]);
  assert.deepEqual(
    summary,
    replayJson(["-", "--session-mode", "closed-loop", "--seed", 7], { input }),
  );
  assert.equal(summary.sessions.completed, 4);
  assert.equal(replayJson(["verify", folder.path("log")]).result, "identical");
  assert.equal(replay(["generate", ...spec, "--seed", 7]).stdout, input);
  assert.notEqual(replay(["generate", ...spec, "--seed", 8]).stdout, input);
});

Deno.test("a preset gives BLIS's lengths, and a token flag overrides it", () => {
  using folder = scratch();
  const flags = ["--workload", "multidoc", "--output-tokens-max", 1600, "--num-requests", 1000];
  replay(["generate", ...flags, "--trace-output", folder.path("out")]);
  const rows = csvRows(folder.path("out.csv"));
  assert.ok(Math.abs(rows.reduce((sum, row) => sum + row.input_tokens, 0) / 1000 - 10_240) < 150);
  assert.equal(Math.max(...rows.map((row) => row.output_tokens)), 1600);
});

Deno.test("users think between requests, whether a count or a time ends the run", () => {
  const users = ["run", "--concurrency", 3, "--think-time-ms", 10_000, "--output-tokens", 2];
  const counted = replayJson([...users, "--num-requests", 12]);
  assert.deepEqual([counted.completed_requests, Math.floor(counted.duration_s)], [12, 30]);
  const timed = replayJson([...users, "--duration", 35]);
  assert.deepEqual([timed.completed_requests, timed.not_started_requests], [12, 3]);
});

Deno.test("a spec's users keep going until the run is cut, and its log verifies", () => {
  using folder = scratch();
  const spec = folder.write(
    "users.yaml",
    `clients:
  - concurrency: 4
    think_time_us: 100000
    input_distribution: { type: constant, params: { value: 50 } }
    output_distribution: { type: constant, params: { value: 20 } }
`,
  );
  const log = folder.path("log");
  const summary = replayJson([
    "run",
    "--workload-spec",
    spec,
    "--duration",
    "5s",
    "--event-log",
    log,
  ]);
  const expected = 4 * 5000 / (summary.e2e_mean_ms + 100);
  assert.ok(
    Math.abs(summary.completed_requests - expected) <= 4,
    `${summary.completed_requests} for ${expected}`,
  );
  assert.equal(replayJson(["verify", log]).result, "identical");
  assert.match(replay(["run", "--workload-spec", spec]).stderr, /has no end/);
});

Deno.test("an observed spec's users stop at the spec's own horizon", async () => {
  using folder = scratch();
  await using server = await startServe();
  const spec = folder.write(
    "users.yaml",
    `horizon: 1000000
clients:
  - concurrency: 2
    input_distribution: { type: constant, params: { value: 50 } }
    output_distribution: { type: constant, params: { value: 50 } }
`,
  );
  const summary = await summaryOf(["observe", "--workload-spec", spec, "--server-url", server.url]);
  // A reply takes over 0.25 s, so each user can start four at most.
  assert.ok(summary.completed_requests > 0 && summary.completed_requests <= 8);
  assert.ok(summary.not_started_requests > 0);
});
