import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { BINARY, replay, replayJson, ROOT, scratch } from "./binary.ts";

const CHAT = join(ROOT, "traces/chat.csv");
const CLOSED = ["--session-mode", "closed-loop"];
const read = (path) => readFileSync(path, "utf8");

Deno.test("a generated trace pipes into a closed-loop replay, and equals `run`", () => {
  const workload = ["--rounds", 5, "--num-requests", 50, "--rate", 2];
  const flags = [...CLOSED, "--think-time-ms", 500];
  const piped = replayJson(["-", ...flags], { input: replay(["generate", ...workload]).stdout });
  assert.deepEqual([piped.completed_requests, piped.sessions.completed], [50, 10]);
  assert.deepEqual(replayJson(["run", ...workload, ...flags]), piped);
});

Deno.test("the bundled samples are what `generate` makes", () => {
  for (
    const [, flags, name] of read(join(ROOT, "traces/README.md")).matchAll(
      /generate (.*) --trace-output traces\/(\w+)/g,
    )
  ) {
    const sample = replay(["convert", `traces/${name}.csv`]).stdout;
    assert.equal(replay(["generate", ...flags.split(" ")]).stdout, sample);
    assert.ok(sample.length > 1000);
  }
});

Deno.test("every layout of a trace gives the same bytes", () => {
  using folder = scratch();
  const [data, header] = [read(CHAT), read(CHAT.replace("csv", "yaml"))];
  const stream = replay(["convert", CHAT]).stdout;
  mkdirSync(folder.path("blis"));
  folder.write("blis/trace_header.yaml", header);
  folder.write("blis/trace_data.csv", data);
  const expected = replay([CHAT, ...CLOSED]).stdout;
  assert.equal(JSON.parse(expected).completed_requests, 300);
  for (
    const [args, input] of [
      [["replay", CHAT.replace("csv", "yaml")]],
      [[CHAT.replace(".csv", "")]],
      [[folder.path("blis")]],
      [[folder.path("blis/trace_data.csv")]],
      [["--trace-header", folder.write("h", header), "--trace-data", folder.write("d", data)]],
      [[folder.write("stream.gz", gzipSync(stream))]],
      [[], stream],
      [["-"], gzipSync(stream)],
    ]
  ) assert.equal(replay([...args, ...CLOSED], { input }).stdout, expected, args.join(" "));
});

Deno.test("a run writes its summary, its results by id, and a trace that replays the same", () => {
  using folder = scratch();
  const [metrics, results, trace] = ["m.json", "r.json", "out"].map(folder.path);
  const { stdout } = replay([
    CHAT,
    ...CLOSED,
    "--metrics-path",
    metrics,
    "--results-path",
    results,
    "--trace-output",
    trace,
  ]);
  assert.equal(read(metrics), stdout);
  const rows = JSON.parse(read(results));
  assert.deepEqual(rows.map((row) => row.request_id), [...Array(300).keys()]);
  assert.equal(rows[0].start_us, 0);
  assert.ok(rows[1].input_tokens > rows[0].input_tokens + rows[0].output_tokens);
  const { engine: _, ...figures } = JSON.parse(stdout);
  const { engine: __, ...again } = replayJson([`${trace}.csv`, ...CLOSED]);
  assert.deepEqual(again, figures);
  assert.equal(replayJson([`${trace}.csv`]).e2e_mean_ms, figures.e2e_mean_ms);
  assert.match(
    replay([CHAT, "--trace-output", "-"]).stdout,
    /^# trace_version: 2\n[^{]*\{"format":1\}[^{]*$/,
  );
});

Deno.test("a horizon that cuts a run is told on stderr, and the default model is named", () => {
  const { status, stdout, stderr } = replay([CHAT, "--horizon", 10_000_000]);
  assert.deepEqual([status, JSON.parse(stdout).total_requests], [0, 300]);
  assert.match(
    stderr,
    /simulating meta-llama\/llama-3.1-8b-instruct on 1 × H100[^]*cut short by --horizon/,
  );
});

Deno.test("the header's server and SLOs stand in for flags", () => {
  const input = "# server: {model: Llama-3.1-70B, tensor_parallel: 4}\n" +
    "# goodput_slo_targets: {critical: {ttft_ms: 1}}\n" +
    "arrival_time_us,input_tokens,output_tokens,slo_class\n0,9,9,critical\n0,9,9,batch\n";
  const { stdout, stderr } = replay([], { input });
  assert.match(stderr, /llama-3.1-70b-instruct on 4 × H100/);
  assert.equal(JSON.parse(stdout).slo_attainment, 0.5);
  assert.equal(replayJson(["--slo-ttft", "critical=1s"], { input }).slo_attainment, 1);
});

Deno.test("a config file holds any flag and Veeksha's block, and the command line wins", () => {
  using folder = scratch();
  const config = folder.write(
    "c.yaml",
    "session_mode: closed-loop\nThink-Time-MS: 250\nnum-instances: 2\nassert: [completed_requests>0]\n" +
      "traffic_scheduler:\n  type: rate\n  cancel_session_on_failure: false\n" +
      "  interval_generator: {type: gamma, arrival_rate: 4, cv: 0.5}\n",
  );
  const common = [
    CHAT,
    ...CLOSED,
    "--think-time-ms",
    250,
    "--no-cancel-session-on-failure",
    "--max-model-len",
    1500,
  ];
  const fromFile = (...flags) =>
    replayJson([CHAT, "--config", config, "--max-model-len", 1500, ...flags]);
  assert.deepEqual(
    fromFile(),
    replayJson([
      ...common,
      "--num-instances",
      2,
      "--session-rate",
      4,
      "--arrival",
      "gamma",
      "--gamma-shape",
      4,
    ]),
  );
  assert.deepEqual(
    fromFile("--num-instances", 1, "--concurrent-sessions", 3),
    replayJson([...common, "--concurrent-sessions", 3]),
  );
});

Deno.test("exit codes tell a failed assertion, an abort and a run with no success apart", () => {
  assert.equal(
    replay([CHAT, "--assert", "ttft_p99_ms<500", "--assert", "sessions.total==60"]).status,
    0,
  );
  const failed = replay([CHAT, "--assert", "ttft_p99_ms<500", "--assert", "e2e_mean_ms<1"]);
  assert.equal(failed.status, 3);
  assert.match(failed.stderr, /'e2e_mean_ms<1' failed: e2e_mean_ms is \d/);
  for (const condition of ["completed_requests>=20", "total_output_tokens>4000"]) {
    const aborted = replay([CHAT, "--abort-on", condition]);
    const { total_requests, completed_requests, stop_reason } = JSON.parse(aborted.stdout);
    assert.deepEqual([aborted.status, total_requests, stop_reason], [3, 300, "--abort-on"]);
    assert.ok(completed_requests < 40);
  }
  assert.equal(replay([CHAT, "--max-model-len", 10]).status, 1);
});

Deno.test("bad input exits 2 with one message, and overwrites no file", () => {
  using folder = scratch();
  const kept = ["m.json", "out.csv", "out.yaml", "log"].map((name) => folder.write(name, "kept"));
  const outputs = [
    "--metrics-path",
    kept[0],
    "--trace-output",
    folder.path("out"),
    "--event-log",
    kept[3],
  ];
  const bad = folder.write("bad.csv", "arrival_time_us,input_tokens,output_tokens\n0,-1,1\n");
  const config = folder.write("c.yaml", "seed: 1\nnum-instanses: 2\n");
  for (
    const [args, message] of [
      [[bad], /bad.csv, line 2, column 2 \(input_tokens\)/],
      [[folder.path("absent.csv")], /cannot read .*absent.csv: no such file/],
      [[CHAT, "--model", "llama-3.1-9b"], /unknown model.*llama-3.1-8b-instruct/],
      [[CHAT, "--sesion-mode", "fixed"], /unknown option.*--session-mode/],
      [[CHAT, "--kv-cpu-blocks=4"], /--kv-cpu-blocks is a BLIS flag that replay lacks/],
      [[CHAT, "--tp", "two"], /--tp 'two': .*not a number/],
      [[CHAT, "--think-time-ms", 5], /needs --session-mode closed-loop/],
      [
        [CHAT, ...CLOSED, "--think-time-ms", 5, "--think-time-dist", "constant:value=1s"],
        /exclude each other/,
      ],
      [[CHAT, ...CLOSED, "--think-time-dist", "uniform:min=1s"], /expected uniform:min=…,max=…/],
      [[CHAT, "--speed", 2, "--session-rate", 1], /exclude each other/],
      [[CHAT, "--slo-ttft", 500], /with its unit/],
      [[CHAT, "--assert", "ttft_p98_ms<5"], /not a numeric summary key; use ttft_p9/],
      [[CHAT, "--config", config], /c.yaml, line 2, column 1.*use num-instances/],
      [[CHAT, "--results-path", folder.path("no/r.json")], /cannot write.*no such file or folder/],
      [[CHAT, "--results-path", CHAT], /would overwrite.*an input/],
      [["genrate"], /did you mean generate/],
    ]
  ) {
    const { status, stdout, stderr } = replay([...args, ...outputs, "--log", "error"]);
    assert.deepEqual([status, stdout], [2, ""], stderr);
    assert.match(stderr, /^replay: error: [^\n]+\n$/);
    assert.match(stderr, message);
  }
  assert.deepEqual(kept.map(read), kept.map(() => "kept"));
  assert.equal(readdirSync(folder.root).length, 6);
});

Deno.test({
  name: "a full disk exits 1, and leaves the earlier outputs",
  ignore: !existsSync("/dev/full"),
  fn() {
    using folder = scratch();
    const earlier = folder.write("m.json", "kept");
    for (const flag of ["--event-log", "--results-path"]) {
      const { status, stderr } = replay([CHAT, flag, "/dev/full", "--metrics-path", earlier]);
      assert.deepEqual([status, read(earlier), readdirSync(folder.root)], [1, "kept", ["m.json"]]);
      assert.match(stderr, /cannot write \/dev\/full: the disk is full/);
    }
  },
});

Deno.test("a closed pipe ends the command quietly", () => {
  const script = `("$0" generate --num-requests 50000; echo "exit $?" >&2) | head -1`;
  const { stdout, stderr } = spawnSync("sh", ["-c", script, BINARY], { encoding: "utf8" });
  assert.deepEqual([stdout, stderr], ["# trace_version: 2\n", "exit 0\n"]);
});

Deno.test("a signal ends a simulation after everything so far is written", async () => {
  using folder = scratch();
  const log = folder.path("log");
  const child = spawn(BINARY, [CHAT, "--duration", "100d", "--event-log", log], {
    stdio: ["ignore", "pipe", "ignore"],
  });
  const output = child.stdout.toArray();
  while (child.exitCode === null && !(existsSync(log) && read(log).includes('"end"'))) {
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  Deno.kill(child.pid, "SIGTERM");
  assert.equal((await once(child, "exit"))[0], 143);
  assert.equal(JSON.parse((await output).join("")).stop_reason, "SIGTERM");
  assert.equal(replayJson(["verify", log]).result, "identical");
});

Deno.test("inspect describes a trace, and the table shows a summary", () => {
  const trace = replayJson(["inspect", CHAT]);
  const summary = replayJson([CHAT, ...CLOSED]);
  assert.deepEqual([trace.requests, trace.sessions, trace.rounds.p50], [300, 60, 5]);
  assert.equal(trace.total_input_tokens, summary.total_input_tokens);
  assert.equal(trace.best_cache_hit_rate, summary.cache_hit_rate);
  assert.match(
    replay([CHAT, "--format", "table"]).stdout,
    /^Deployment .*\nRequests +300: 300 completed\n[^]*End to end/,
  );
});
