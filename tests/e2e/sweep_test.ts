import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { until } from "../live/scripted_server.ts";
import { csvRows, start, startServe } from "./background.ts";
import { replay, replayJson, ROOT, scratch } from "./binary.ts";

const words = (text) => text.split(" ");
const SHORT = words("sweep traces/single.csv --num-sessions 400");
const SEARCH = [...SHORT, ...words("--slo-ttft 100ms --precision 4%")];
/** Steps of 1 ms. */
const FLAT = words(
  "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,1000",
);
const TINY = "arrival_time_us,input_tokens,output_tokens\n0,20,10\n10000,20,10\n";

Deno.test("sweep: a plain replay passes at the answer, and fails at 5 % more", () => {
  const { answer, results: [{ points, status }] } = replayJson(SEARCH);
  assert.equal(status, "found");
  const attainmentAt = (rate) =>
    replayJson([...SHORT.slice(1), "--slo-ttft", "100ms", "--session-rate", rate]).slo_attainment;
  assert.equal(attainmentAt(answer), points.find(({ value }) => value === answer).slo_attainment);
  assert.ok(attainmentAt(answer) >= 0.99 && attainmentAt(answer * 1.05) < 0.99);
});

Deno.test("sweep: the output is the same on one thread, on three, and under Deno", () => {
  const { stdout } = replay([...SEARCH, "--threads", 1]);
  assert.ok(JSON.parse(stdout).answer > 0);
  assert.equal(replay([...SEARCH, "--threads", 3]).stdout, stdout);
  const args = ["run", "-A", "main.ts", ...SEARCH, "--threads", "2"];
  assert.equal(spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" }).stdout, stdout);
});

Deno.test("sweep: it finds the fewest instances for a trace from stdin", () => {
  // One instance completes 400 requests a second.
  const load = "--search instances --session-rate 1000 --max-num-seqs 4 --slo-ttft 1s";
  assert.equal(replayJson(["sweep", ...FLAT, ...words(load)], { input: TINY }).answer, 3);
});

Deno.test("sweep: it says so when no load meets the SLO, or when none fails", () => {
  const none = replay([...SHORT, "--slo-ttft", "1ms", "--assert", "answer>0"]);
  assert.match(none.stderr, /no load meets the SLO[^]*answer has no value/);
  const { answer, results } = JSON.parse(none.stdout);
  assert.deepEqual([none.status, answer, results[0].status], [3, null, "none"]);
  const all = replay([...SHORT, ...words("--slo-ttft 1s --max 2 --format table")]);
  assert.match(all.stderr, /400 requests .* too few to show a steady state/);
  assert.match(all.stdout, /still holds at a session rate of 2, where the search's range ends/);
});

Deno.test("sweep: each cell of a grid is the run that its flags give", () => {
  using folder = scratch();
  const grid = words("--vary max-num-seqs=8,64 --vary session-rate=5,20 --format csv");
  const { stdout } = replay([...SHORT, ...grid, "--report-html", folder.path("grid.html")]);
  const rows = csvRows(folder.write("grid.csv", stdout));
  assert.deepEqual(rows.map((row) => `${row["max-num-seqs"]}@${row["session-rate"]}`), [
    "8@5",
    "8@20",
    "64@5",
    "64@20",
  ]);
  const alone = replayJson([...SHORT.slice(1), ...words("--max-num-seqs 64 --session-rate 5")]);
  assert.equal(rows[2].e2e_p99_ms, alone.e2e_p99_ms);
  assert.equal(rows[1].queue, "growing");
  assert.match(readFileSync(folder.path("grid.html"), "utf8"), /"label":"max-num-seqs=64"/);
});

Deno.test("sweep: a grid can search in each cell, and its page marks the knees", () => {
  using folder = scratch();
  const page = folder.path("page.html");
  const args = [...SEARCH, ...words("--search rate --vary tp=1,2 --report-html"), page];
  const { answer, results: [one, two] } = replayJson(args);
  assert.ok(answer === null && two.answer > one.answer * 1.5);
  const x = one.points.find(({ value }) => value === one.knee).responses_per_sec;
  assert.ok(readFileSync(page, "utf8").includes(`"label":"","x":${Number(x.toPrecision(7))}`));
});

Deno.test("sweep: bad flags are named, and no file is touched", () => {
  using folder = scratch();
  const kept = folder.write("kept.txt", "mine");
  const cases = {
    "--search rate": /needs an SLO/,
    "--slo-ttft gold=1s": /no request has the SLO class gold/,
    "--slo-ttft 1s --attainment 99": /expected a share/,
    "--slo-ttft 1s --min 5 --max 2": /--min 5 is above --max 2/,
    "--slo-ttft 1s --search speed --session-rate 3": /--session-rate needs another --search/,
    "--slo-ttft 1s --assert anser>1": /use answer/,
    [`--slo-ttft 1s --checkpoint ${kept}`]: /not a sweep's checkpoint/,
    "--vary max-num-seq=1": /use max-num-seqs/,
    "--vary tp": /expected FLAG=VALUE/,
    "--vary tp=1,x": /"x" will not do/,
    "--vary tp=1,2 --tp 4": /--tp is set twice/,
    "--vary api-key=a,b": /not a flag that this sweep can vary/,
    "--vary max-num-seqs=4,1 --model llama-3.1-70b": /with max-num-seqs=1: .* does not fit/,
    "--vary tp=1,2 --assert answer>1": /answer needs --search/,
    "--vary tp=1,2 --assert slo_attainment>0.9": /slo_attainment needs an SLO/,
    "--vary speed=1,2 --search speed": /do not --vary it/,
    "--slo-ttft 1s --shard 0/2": /--shard needs --vary/,
  };
  for (const [flags, message] of Object.entries(cases)) {
    const { status, stderr } = replay([...SHORT, ...words(flags)]);
    assert.deepEqual([flags, status], [flags, 2]);
    assert.match(stderr, message);
  }
  assert.equal(readFileSync(kept, "utf8"), "mine");
});

Deno.test("sweep: a stopped live sweep resumes without sending a saved point again", async () => {
  using folder = scratch();
  await using server = await startServe(...FLAT);
  const checkpoint = folder.path("points.jsonl");
  const trace = folder.write("t.csv", TINY);
  const args = [
    ...["sweep", trace, "--server-url", server.url, "--checkpoint", checkpoint],
    ...words("--search concurrency --max 4 --slo-e2e 60s --duration 700ms --api-key hush"),
  ];
  const saved = () =>
    existsSync(checkpoint) ? readFileSync(checkpoint, "utf8").split("\n").slice(1, -1) : [];
  await using first = start(args);
  await until(() => saved().length > 0);
  process.kill(first.child.pid, "SIGINT");
  const stopped = await first.ended;
  const [{ status, points }] = JSON.parse(stopped.stdout).results;
  assert.deepEqual([stopped.status, status, points.length], [130, "stopped", saved().length]);

  appendFileSync(checkpoint, '{"cell":"cut off by a crash');
  const resumed = await start(args).ended;
  const [result] = JSON.parse(resumed.stdout).results;
  assert.deepEqual(result.points.map(({ value }) => value), [1, 2, 4]);
  assert.deepEqual(result.points.slice(0, points.length), points);
  assert.equal(resumed.stderr.match(/within the SLO/g).length, 3 - points.length);
  // Each point has text of its own, so none is served from the cache of an earlier one.
  assert.ok(result.points.every((point) => !point.cache_hit_rate));
  assert.doesNotMatch(readFileSync(checkpoint, "utf8") + resumed.stdout, /hush/);

  assert.equal((await start(args).ended).stdout, resumed.stdout);
  for (
    const other of ["--seed 7", "--header x-pool:b", '--extra-body {"n":1}', "--api-key other"]
  ) {
    const { stderr } = await start([...args, ...words(other)]).ended;
    assert.match(stderr, /another trace or other flags, headers or keys/, other);
  }
});

Deno.test("sweep: a live point that fails outright ends the sweep, and is not saved", async () => {
  using folder = scratch();
  await using server = await startServe(...FLAT, "--max-model-len", 25);
  const checkpoint = folder.path("points.jsonl");
  const { status, stderr } = await start([
    ...["sweep", folder.write("t.csv", TINY), "--server-url", server.url],
    ...words("--session-rate 50 --num-sessions 3 --slo-e2e 9s --tokens-per-word 1 --checkpoint"),
    checkpoint,
  ]).ended;
  assert.equal(status, 1);
  assert.match(stderr, /no request succeeded/);
  assert.equal(existsSync(checkpoint), false);
});
