import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { parse } from "yaml";
import { csvOf, observations, traffic } from "../fit/observations.ts";
import { until } from "../live/scripted_server.ts";
import { start, startServe, summaryOf } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const SEEN = csvOf(observations(traffic(200, 3, { reply: 40 }), { hardware: "A100-80" }));
/** Every step takes 1 ms. */
const FLAT = `profile_version: 1
server: {model: acme/secret, hardware: TPU, tp: 2, total_kv_blocks: 100, max_num_seqs: 1}
latency: {per_step_us: 1000}
seen:
  requests_per_sec: {min: 1, max: 100}
  mean_in_flight: {min: 1, max: 2}
  prompt_tokens: {min: 10, max: 20}
  output_tokens: {min: 5, max: 10}
`;
const twoAtOnce = (prompt) =>
  `arrival_time_us,input_tokens,output_tokens\n${`0,${prompt},10\n`.repeat(2)}`;
const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

function refuses(args, pattern, options) {
  const { status, stdout, stderr } = replay(args, options);
  assert.deepEqual([status, stdout], [2, ""], stderr);
  assert.match(stderr, pattern);
}

Deno.test("an unknown model on an unknown GPU is fitted, and the profile then predicts it", () => {
  using folder = scratch();
  const [trace, profile] = [folder.write("seen.csv", SEEN), folder.path("p.yaml")];
  const names = ["--model", "acme/secret", "--hardware", "TPU", "--total-kv-blocks", 9000];
  const { warnings: _, ...printed } = replayJson(["fit", trace, ...names, "--output", profile]);
  const { profile_version, ...written } = parse(readFileSync(profile, "utf8"));
  assert.deepEqual([profile_version, written], [2, printed]);
  assert.equal(written.server.total_kv_blocks, 9000);
  assert.ok(written.fit.held_out.requests > 30 && written.fit.held_out.e2e_mape < 0.05);

  const errorOf = (...flags) =>
    replayJson(["calibrate", trace, ...flags]).metrics.e2e.workload_level.mean_percent_error;
  assert.ok(errorOf("--latency-profile", profile, ...names) < 0.01);
  assert.ok(errorOf() > 0.3);
  assert.equal(
    replay(["fit", "-", ...names, "--output", "-"], { input: SEEN }).stdout.split("\nfit:")[0],
    readFileSync(profile, "utf8").split("\nfit:")[0],
  );
});

Deno.test("a profile gives its limits, flags override them, and straying far is warned of", () => {
  using folder = scratch();
  const flags = ["-", "--latency-profile", folder.write("p.yaml", FLAT)];
  const near = replay(flags, { input: twoAtOnce(15) });
  assert.deepEqual([JSON.parse(near.stdout).e2e_mean_ms, near.stderr], [15, ""]);
  const wide = replayJson([...flags, "--max-num-seqs", 2, "--tp", 2], { input: twoAtOnce(15) });
  assert.equal(wide.e2e_mean_ms, 10);
  assert.match(
    replay(flags, { input: twoAtOnce(700) }).stderr,
    /far outside .*700 tokens .*at most 20/,
  );
  const tooLarge = replay([...flags, "--block-size-in-tokens", 32], { input: twoAtOnce(1700) });
  assert.equal(JSON.parse(tooLarge.stdout).dropped_unservable, 2);

  const grid = replay(["sweep", ...flags, "--vary", "max-num-seqs=1,2"], { input: twoAtOnce(700) });
  assert.deepEqual(JSON.parse(grid.stdout).results.map((cell) => cell.points[0].e2e_mean_ms), [
    15,
    10,
  ]);
  assert.match(grid.stderr, /far outside/);
  const log = folder.path("log.jsonl");
  replayJson(["run", ...flags.slice(1), "--event-log", log]);
  assert.equal(replay(["verify", log]).status, 0);
});

Deno.test("a profile without a KV size says so wherever it is used", () => {
  using folder = scratch();
  const profile = folder.write("p.yaml", "profile_version: 1\nlatency: {per_step_us: 1000}");
  assert.match(replay(["run", "--latency-profile", profile]).stderr, /no KV cache size/);
  assert.equal(replay(["run", "--latency-profile", profile, "--total-kv-blocks", 900]).stderr, "");
});

Deno.test("a server on a profile is observed, and the fit learns its KV size from the header", async () => {
  using folder = scratch();
  // Steps are long enough that a busy client still reads each reply in several chunks.
  const slow = FLAT.replace("1000", "100000").replace("seqs: 1", "seqs: 32");
  await using server = await startServe("--latency-profile", folder.write("p.yaml", slow));
  const rows = Array.from({ length: 30 }, (_, at) => `${at * 2e4},100,5\n`).join("");
  const trace = folder.write("in.csv", `arrival_time_us,input_tokens,output_tokens\n${rows}`);
  const seen = folder.path("seen");
  await summaryOf([trace, "--server-url", server.url, "--trace-output", seen, "--record-itl"]);
  await until(() => /far outside/.test(server.output.stderr));
  assert.equal(server.output.stderr.match(/far outside/g).length, 1);
  const { server: settings } = replayJson(["fit", seen, "--output", folder.path("q.yaml")]);
  assert.deepEqual([settings.model, settings.total_kv_blocks], ["acme/secret", 100]);
  const { metrics } = replayJson(
    [
      "calibrate",
      seen,
      "--latency-profile",
      folder.path("q.yaml"),
      "--itl-data",
      `${seen}.itl.csv`,
    ],
  );
  assert.equal(metrics.itl.count, 30);
});

Deno.test("bad traces, profiles and flags get one message, and nothing is written", () => {
  using folder = scratch();
  const [trace, output] = [folder.write("seen.csv", SEEN), folder.path("out.yaml")];
  for (const command of [["fit", "--output", output], ["calibrate"]]) {
    refuses([...command, "traces/chat.csv"], /no recorded latencies.*replay observe/);
  }
  refuses(["fit", trace], /--output/);
  refuses(["fit", trace, "--output", trace], /would overwrite/);
  assert.ok(!existsSync(output));
  const using = (
    text,
    ...flags
  ) => ["run", "--latency-profile", folder.write("p.yaml", text), ...flags];
  refuses(using("model: x"), /not a latency profile/);
  refuses(using(FLAT.replace("version: 1", "version: 3")), /reads versions 1 to 2; upgrade/);
  refuses(using(FLAT.replace("1000", "-1")), /line 3, .*per_step_us.*negative/);
  refuses(using(FLAT.replace("per_step_us", "per_stp_us")), /unknown key.*use per_step_us/);
  refuses(using(FLAT, "--tp", 4), /--tp 4, in place of 2, does not change the latencies/);
  refuses(using(FLAT, "--latency-model", "physical"), /exclude each other/);
  const against = (
    text,
    ...flags
  ) => ["calibrate", trace, "--sim-results", folder.write("r.json", text), ...flags];
  refuses(against("{"), /r.json: not JSON/);
  refuses(against('[{"request_id":1,"e2e_us":"x"}]'), /entry 1: e2e_us must be a number/);
  refuses(
    against('[{"request_id":999,"e2e_us":1}]'),
    /no request .* can be compared .*200 no_sim_result/,
  );
  refuses(against("[]", "--tp", 2), /--tp has no effect/);
  refuses(against("[]", "--itl-data", trace), /chunk_index is missing/);
});

Deno.test("a fit that is stopped leaves no file", async () => {
  using folder = scratch();
  const trace = folder.write("seen.csv", csvOf(observations(traffic(8000, 10), {})));
  await using running = start(["fit", trace, "--output", folder.path("p.yaml")]);
  await until(() => readdirSync(folder.root).length > 1);
  running.signal("SIGINT");
  assert.equal((await running.ended).status, 130);
  assert.deepEqual(readdirSync(folder.root), ["seen.csv"]);
});

Deno.test("calibrating a saved run equals simulating it, and both pages plot the pairs", () => {
  using folder = scratch();
  const trace = folder.write("seen.csv", SEEN);
  folder.write("seen.yaml", "mode: real\nwarm_up_requests: 5\nnetwork: {measured_rtt_ms: 2}");
  const [results, report, simulated] = ["r.json", "c.json", "sim"].map(folder.path);
  replayJson([trace, "--results-path", results, "--trace-output", simulated]);
  const saved = replayJson(["calibrate", trace, "--sim-results", results, "--report", report]);
  assert.deepEqual(readJson(report), saved);
  assert.deepEqual(replayJson(["calibrate", trace]), saved);
  assert.deepEqual([saved.trace_info.matched_pairs, saved.trace_info.network_rtt_us], [195, 2000]);
  for (
    const args of [["calibrate", trace, "--report-html"], ["report", trace, simulated, "--output"]]
  ) {
    const { blocks } = JSON.parse(
      /id="page"[^>]*>(.*)<\/script>/.exec(replay([...args, "-"]).stdout)[1],
    );
    const points = blocks.filter((block) => block.diagonal).map(({ series }) => series[0].x.length);
    assert.deepEqual(points, [195, 195, 195]);
  }
});

Deno.test("the report has every figure of BLIS's (needs BLIS_DIR)", {
  ignore: !process.env.BLIS_DIR,
}, () => {
  using folder = scratch();
  const pair = ["--trace-header", folder.path("t.yaml"), "--trace-data", folder.path("t.csv")];
  replay(["convert", folder.write("seen.csv", SEEN), "--trace-output", folder.path("t")]);
  replayJson([...pair, "--results-path", folder.path("r.json")]);
  const check = (ours, theirs, path) => {
    if (typeof theirs === "number") assert.ok(Math.abs(ours - theirs) < 1e-3, path);
    else if (typeof theirs !== "object") assert.equal(ours, theirs, path);
    else for (const key in theirs) check(ours[key], theirs[key], `${path}.${key}`);
  };
  // Apart, since BLIS leaves the network out of its simulated attainment.
  for (const more of ["--warmup-requests 7 --network-rtt-us 900", "--slo-ttft default=50ms"]) {
    const args = ["calibrate", ...pair, "--sim-results", folder.path("r.json"), ...more.split(" ")];
    const { status, stderr } = spawnSync("./blis", [...args, "--report", folder.path("b.json")], {
      cwd: process.env.BLIS_DIR,
      encoding: "utf8",
    });
    assert.equal(status, 0, stderr);
    const { known_limitations: _, ...theirs } = readJson(folder.path("b.json"));
    check(replayJson(args), theirs, "");
  }
});
