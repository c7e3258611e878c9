// Runs deploy/slurm.sh for real. Set REPLAY_SLURM=1 where Slurm's one node is this machine, with
// three CPUs to give.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { start, startServe, summaryOf } from "../e2e/background.ts";
import { BINARY, scratch } from "../e2e/binary.ts";
import { served, totalsOf } from "../e2e/totals.ts";

const ignore = !process.env.REPLAY_SLURM;

Deno.test("three shards under Slurm send every request exactly once", { ignore }, async () => {
  using folder = scratch();
  await using server = await startServe();
  const load = "traces/chat.csv --session-mode closed-loop --speed 4 --think-time-ms 100";
  const args = [...load.split(" "), "--server-url", server.url, "--tokens-per-word", 1];
  const log = folder.path("log");
  const { status } = await start(["--wait", `--output=${log}`, "deploy/slurm.sh", ...args], {
    command: "sbatch",
    env: { ...process.env, REPLAY: BINARY, OUT: folder.root, LEAD: "5" },
  }).ended;
  assert.equal(status, 0, readFileSync(log, "utf8"));
  const merged = JSON.parse(readFileSync(folder.path("summary.json"), "utf8"));
  assert.deepEqual(merged.health[0], { name: "shards", passed: true, count: 3, merged: 3 });
  const { total_input_tokens: input, total_output_tokens: output } = merged;
  assert.deepEqual(await served(server.url), [300, input, output]);
  assert.deepEqual(totalsOf(merged), totalsOf(await summaryOf(args)));
  console.log(readFileSync(log, "utf8"), merged.health[1]);
});
