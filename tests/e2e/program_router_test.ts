import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { replay, replayJson, scratch } from "./binary.ts";

/** 96 agents whose contexts end at 2.5 million tokens, on two caches of 420,000. */
const AGENTS = ("run --rounds 20 --num-requests 1920 --prefix-tokens 2000 --prompt-tokens 1000 " +
  "--output-tokens 200 --session-mode closed-loop --concurrent-sessions 96 --num-instances 2")
  .split(" ");

const compare = (...flags) =>
  ["default", "tr"].map((router) => replayJson([...AGENTS, "--router", router, ...flags]));

/** Two sessions, of which the cache holds one. The second comes at 1 s. */
const TWO = "session_id,round_index,arrival_time_us,input_tokens,output_tokens,think_time_us\n" +
  "a,0,0,1000,1,\na,1,0,1000,1,7000000\nb,0,1000000,1000,1,\n";
const SMALL = "- --session-mode closed-loop --router tr --total-kv-blocks 100".split(" ");

Deno.test("tr completes 1.5 times the requests of default when contexts outgrow the cache", () => {
  const [plain, tr] = compare();
  assert.deepEqual([plain.completed_requests, tr.completed_requests], [1920, 1920]);
  assert.ok(tr.responses_per_sec >= 1.5 * plain.responses_per_sec);
  assert.ok(tr.cache_hit_rate > 2 * plain.cache_hit_rate);
  assert.deepEqual([plain.programs.pauses, plain.paused_p99_ms], [0, 0]);
});

Deno.test("with room for all, tr pauses nobody and is within 5 % of default", () => {
  const [plain, tr] = compare("--total-kv-blocks", 100_000);
  assert.equal(tr.programs.pauses, 0);
  assert.ok(Math.abs(tr.responses_per_sec / plain.responses_per_sec - 1) < 0.05);
});

Deno.test("a paused request goes at the first tick with room, and its wait is in its TTFT", () => {
  using folder = scratch();
  const outputs = ["--results-path", folder.path("r.json"), "--trace-output", folder.path("t")];
  const summary = replayJson([...SMALL, ...outputs], { input: TWO });
  assert.equal(summary.paused_mean_ms, 3000);
  const { ttft_us } = JSON.parse(readFileSync(folder.path("r.json"), "utf8"))[2];
  assert.ok(ttft_us > 9e6 && ttft_us < 9.1e6);
  assert.match(readFileSync(folder.path("t.csv"), "utf8"), /,b,.*,9000000,completed\b/);
});

Deno.test("the interval, the weight, the decay and both time limits each shorten that wait", () => {
  const waitsS = {
    "--scheduler-interval 2": 7,
    "--acting-token-weight 0.1": 0,
    "--use-acting-token-decay": 4,
    "--max-pause 3s": 4,
    "--program-timeout 2s --scheduler-interval 1": 2,
  };
  for (const [flags, waitS] of Object.entries(waitsS)) {
    const { stdout } = replay([...SMALL, ...flags.split(" "), "--trace-output", "-"], {
      input: TWO,
    });
    assert.match(stdout, new RegExp(`,b,.*,${waitS * 1e6},completed\\b`), flags);
  }
});

Deno.test("a paused request can time out or be cut, and is counted once", () => {
  assert.equal(replayJson([...SMALL, "--timeout", 2], { input: TWO }).timed_out_requests, 1);
  assert.equal(replayJson([...SMALL, "--horizon", 3e6], { input: TWO }).still_queued, 1);
});

Deno.test("a run under tr verifies from its event log", () => {
  using folder = scratch();
  replayJson([...AGENTS, "--router", "tr", "--event-log", folder.path("log")]);
  assert.equal(replay(["verify", folder.path("log")]).status, 0);
});

Deno.test("router flags that clash or would do nothing are refused", () => {
  const refusals = {
    "--router tr --routing-policy weighted": /exclude each other/,
    "--use-acting-token-decay": /needs --router tr/,
    "--scheduler-interval 1": /needs --router/,
    "--router tr --scheduler-interval 0": /from 1ms/,
  };
  for (const [flags, message] of Object.entries(refusals)) {
    const { status, stderr } = replay(["run", ...flags.split(" ")]);
    assert.equal(status, 2);
    assert.match(stderr, message);
  }
});
