import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { inferenceServer, until } from "../live/scripted_server.ts";
import { csvRows, start, startServe, summaryOf } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";
import { served, totalsOf } from "./totals.ts";

const words = (text) => text.split(" ");
const CHAT = words("traces/chat.csv --session-mode closed-loop");
const FAST = words(
  "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,1000",
);
const SMALL = words(
  "observe --rate 40 --num-requests 36 --rounds 3 --think-time-ms 5 --prefix-tokens 64 " +
    "--prompt-tokens 20 --output-tokens 6",
);

function simulateShards(folder, count, flags = []) {
  const prefix = folder.path("s{shard}");
  return Array.from({ length: count }, (_, index) => {
    replayJson([...CHAT, ...flags, "--shard", `${index}/${count}`, "--trace-output", prefix]);
    return folder.path(`s${index}.csv`);
  });
}

Deno.test("shards: together they start the unsharded run's sessions, each whole and on time", () => {
  using folder = scratch();
  using other = scratch();
  const flags = words("--session-rate 5 --num-sessions 100");
  const paths = simulateShards(folder, 3, flags);
  const whole = replayJson([...CHAT, ...flags, "--trace-output", other.path("whole")]);
  const merged = replayJson(["merge", folder.root, "--trace-output", other.path("merged")]);
  assert.deepEqual(totalsOf(merged), totalsOf(whole));
  const plan = (name) =>
    csvRows(other.path(name)).sort((a, b) => a.request_id - b.request_id).map((
      row,
    ) => [
      row.request_id,
      row.session_id,
      row.input_tokens,
      row.round_index || row.arrival_time_us,
    ]);
  assert.deepEqual(plan("merged.csv"), plan("whole.csv"));
  const sessions = paths.flatMap((path) => [...new Set(csvRows(path).map((r) => r.session_id))]);
  assert.equal(sessions.length, 100);

  const e2e = paths.flatMap(csvRows).map((row) => row.last_chunk_time_us - row.send_time_us)
    .sort((a, b) => a - b);
  assert.equal(merged.e2e_p50_ms, Number(((e2e[249] + e2e[250]) / 2000).toFixed(3)));
});

Deno.test("merge: the sessions that a cut run never started still count", () => {
  using folder = scratch();
  const flags = words("--horizon 20s");
  const merged = replayJson(["merge", ...simulateShards(folder, 2, flags)]);
  assert.ok(merged.not_started_requests > 50);
  assert.deepEqual([merged.total_requests, merged.sessions.total], [300, 60]);
  assert.equal(merged.stop_reason, "horizon");
});

Deno.test("merge: a missing, repeated, foreign or cut shard is named", () => {
  using folder = scratch();
  using other = scratch();
  const [a, b, c] = simulateShards(folder, 3);
  const [stranger] = simulateShards(other, 3, ["--seed", 7]);
  const refusal = (...paths) => {
    const { status, stderr } = replay(["merge", ...paths]);
    assert.equal(status, 2, stderr);
    return stderr;
  };
  assert.match(refusal(a, c), /shard 1\/3 is missing/);
  assert.match(refusal(a, b, c, b), /shard 1\/3 is repeated/);
  assert.ok(refusal(stranger, b, c).includes(`${stranger} is a foreign shard`));
  assert.match(refusal(a, b, c, "traces/chat.csv"), /chat.csv is not the trace of a run with/);
  assert.equal(replayJson(["merge", a, a.replace("csv", "yaml"), b, c]).total_requests, 300);

  const partial = replay(["merge", a, c, "--partial"]);
  assert.match(partial.stderr, /warning: .*shard 1\/3 is missing/);
  assert.equal(JSON.parse(partial.stdout).health[0].passed, false);
  writeFileSync(c, readFileSync(c, "utf8").replace(/[^\n]*\n$/, ""));
  assert.match(refusal(a, b, c), /shard 2\/3 .* has 99 of its 100 rows/);
});

Deno.test("merge: the shards of a grid give the unsharded sweep's output", () => {
  using folder = scratch();
  const grid = words("sweep traces/single.csv --slo-ttft 80ms --vary speed=1,2,3 --vary tp=1,2");
  const paths = [0, 1, 2, 3].map((index) => {
    replayJson([...grid, "--shard", `${index}/4`, "--metrics-path", folder.path("{shard}.json")]);
    return folder.path(`${index}.json`);
  });
  assert.equal(replay(["merge", folder.root]).stdout, replay(grid).stdout);
  assert.match(replay(["merge", ...paths.slice(1)]).stderr, /shard 0\/4 is missing/);
  replayJson([...grid, ...words("--seed 1 --shard 0/4 --metrics-path"), paths[0]]);
  assert.match(replay(["merge", ...paths]).stderr, /0.json is a foreign shard/);
  writeFileSync(paths[0], "{");
  assert.match(replay(["merge", ...paths]).stderr, /0.json is not the whole JSON output/);
});

Deno.test("shards: three tasks of a job send each request once, none before the start", async () => {
  using folder = scratch();
  await using server = await startServe(...FAST);
  const args = [...SMALL, "--server-url", server.url, "--tokens-per-word", 1];
  const startAt = Math.ceil(Date.now() / 1000) + 1;
  const summaries = await Promise.all([0, 1, 2].map((index) =>
    summaryOf(
      [...args, "--shard", "auto", "--start-at", startAt, "--trace-output", folder.path("{shard}")],
      { env: { JOB_COMPLETION_INDEX: `${index}`, JOB_COMPLETIONS: "3" } },
    )
  ));
  assert.equal(new Set(summaries.map(({ live }) => live.salt)).size, 1);
  const merged = replayJson(["merge", folder.root]);
  assert.deepEqual(await served(server.url), [
    36,
    merged.total_input_tokens,
    merged.total_output_tokens,
  ]);
  assert.deepEqual(totalsOf(merged), totalsOf(await summaryOf(args)));
  const rows = [0, 1, 2].flatMap((index) => csvRows(folder.path(`${index}.csv`)));
  assert.ok(rows.every((row) => row.send_time_us > startAt * 1e6 - 20_000));
});

Deno.test("shards: they send the very prompts of the unsharded run with their salt", async () => {
  await using server = await inferenceServer();
  const args = [...SMALL, "--server-url", server.url, "--tokens-per-word", 1, "--model", "m"];
  const promptsOf = async (flags, env) => {
    const { live } = await summaryOf([...args, ...flags], { env });
    return [live.salt, server.calls.splice(0).map(({ body }) => body.prompt)];
  };
  const task = (SLURM_JOB_ID, SLURM_PROCID) =>
    promptsOf(["--shard", "auto"], { SLURM_JOB_ID, SLURM_PROCID, SLURM_NTASKS: "2" });
  const [[salt, first], [, second]] = [await task("1", "0"), await task("1", "1")];
  const [, whole] = await promptsOf(["--salt", salt]);
  assert.equal(whole.length, 36);
  assert.deepEqual([...first, ...second].sort(), whole.sort());
  assert.notEqual((await task("2", "0"))[0], salt);
});

Deno.test("--start-at: a signal ends the wait, and a time long past is warned of", async () => {
  await using server = await startServe(...FAST);
  const args = [...SMALL, "--server-url", server.url, "--tokens-per-word", 1, "--start-at"];
  const now = Math.round(Date.now() / 1000);
  await using waiting = start([...args, now + 3600]);
  await until(() => waiting.output.stderr.includes("starting in"));
  process.kill(waiting.child.pid, "SIGTERM");
  assert.equal((await waiting.ended).status, 143);
  assert.equal((await served(server.url))[0], 0);
  assert.match((await start([...args, now - 60]).ended).stderr, /so this run starts late/);
});
