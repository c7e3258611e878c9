import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { inferenceServer, until } from "../live/scripted_server.ts";
import { csvRows, start } from "./background.ts";
import { BINARY, replay, replayJson, scratch } from "./binary.ts";
import { endlessRun, startSteered } from "./steered.ts";

const LONG_SIMULATION = ["run", "--rate", 2, "--duration", "20000h"];

/** Whether a tool is missing, with a notice if so. */
function lacks(tool) {
  const isMissing = spawnSync(tool, ["--version"]).status !== 0;
  if (isMissing) console.warn(`skipping a test that needs ${tool}`);
  return isMissing;
}

const commandsIn = (log) =>
  readFileSync(log, "utf8").trim().split("\n").map((line) => JSON.parse(line)).filter((e) =>
    e.command
  );

Deno.test("a live run is paused, resumed, sped up and stopped, and its files tell of it", async () => {
  using folder = scratch();
  await using server = await inferenceServer();
  const [log, out, page] = ["events.jsonl", "out", "run.html"].map(folder.path);
  const files = ["--event-log", log, "--trace-output", out, "--report-html", page];
  await using run = await startSteered([...endlessRun(folder, server), ...files]);
  await run.reaches((status) => status.completed_requests >= 2);
  await run.call("POST", "pause");
  const { elapsed_s: pausedAtS } = (await run.status()).progress;
  await run.reaches((status) => status.progress.elapsed_s > pausedAtS + 0.6);
  await run.call("POST", "resume");
  await until(((sent) => () => server.calls.length > sent + 2)(server.calls.length));
  await run.call("PATCH", "load", { rate: 40 });
  await until(((sent) => () => server.calls.length > sent + 3)(server.calls.length));
  assert.match(readFileSync(`${out}.yaml`, "utf8"), /unfinished/);
  await run.call("POST", "stop");

  const { status, stdout, stderr } = await run.ended;
  assert.equal(status, 0, stderr);
  const summary = JSON.parse(stdout);
  assert.equal(summary.completed_requests, server.calls.length);
  assert.ok(summary.health.some(({ name, passed }) => name === "backpressure" && passed));
  const rows = csvRows(`${out}.csv`).sort((a, b) => a.request_id - b.request_id);
  assert.equal(rows.filter((row) => row.status === "ok").length, server.calls.length);
  assert.doesNotMatch(readFileSync(`${out}.yaml`, "utf8"), /unfinished/);
  assert.ok(existsSync(page));

  const commands = commandsIn(log);
  assert.deepEqual(commands.map(({ command }) => command.type), [
    "pause",
    "resume",
    "load",
    "stop",
  ]);
  const gapsUs = rows.slice(1).map((row, at) => row.arrival_time_us - rows[at].arrival_time_us);
  assert.equal(Math.max(...gapsUs), commands[1].t - commands[0].t + 50_000);
  assert.deepEqual([Math.min(...gapsUs), gapsUs.at(-1)], [25_000, 25_000]);
  assert.equal(replayJson(["verify", log]).result, "identical");
});

Deno.test("a simulation stands still in a pause, stops with exit 0 and can be verified", async () => {
  using folder = scratch();
  const log = folder.path("events.jsonl");
  await using run = await startSteered([...LONG_SIMULATION, "--event-log", log]);
  await run.call("POST", "pause");
  await run.call("PATCH", "load", { speed: 1.5 });
  await run.call("POST", "resume");
  await run.call("POST", "pause");
  await run.call("POST", "stop");
  const { status, stdout, stderr } = await run.ended;
  assert.deepEqual([status, JSON.parse(stdout).stop_reason], [0, "a stop command"], stderr);
  const [pause, , resume] = commandsIn(log);
  assert.equal(resume.t, pause.t);
  assert.equal(replayJson(["verify", log]).result, "identical");
});

Deno.test("a status server does not change a simulation's results", () => {
  const args = ["run", "--rounds", 3, "--num-requests", 3000, "--session-mode", "closed-loop"];
  assert.deepEqual(replayJson([...args, "--status-port", 0]), replayJson(args));
});

Deno.test("the metrics pass promtool", { ignore: lacks("promtool") }, async () => {
  await using run = await startSteered(LONG_SIMULATION);
  await run.reaches((status) => status.completed_requests > 0);
  const input = await (await fetch(`${run.url}/metrics`)).text();
  assert.match(input, /^replay_requests_total\{outcome="completed"\} [1-9]/m);
  const { status, stderr } = spawnSync("promtool", ["check", "metrics"], {
    input,
    encoding: "utf8",
  });
  assert.equal(status, 0, stderr);
});

Deno.test("a port in use is named before anything is sent or overwritten", async () => {
  using folder = scratch();
  await using server = await inferenceServer();
  const { port } = new URL(server.url);
  const earlier = folder.write("out.csv", "earlier");
  const args = [...endlessRun(folder, server), "--trace-output", earlier, "--status-port", port];
  const { status, stderr } = await start(args).ended;
  assert.deepEqual([status, server.calls.length, readFileSync(earlier, "utf8")], [1, 0, "earlier"]);
  assert.match(stderr, new RegExp(`port ${port} on 127.0.0.1 is in use.*--status-port`));
});

Deno.test("another host needs a token, and a token is asked of every caller", async () => {
  const { status, stderr } = replay(["run", "--status-port", 0, "--status-host", "0.0.0.0"], {
    env: {},
  });
  assert.equal(status, 2);
  assert.match(stderr, /REPLAY_STATUS_TOKEN/);
  await using run = await startSteered(LONG_SIMULATION, { env: { REPLAY_STATUS_TOKEN: "s3cret" } });
  const code = async (path, headers) => {
    const response = await fetch(run.url + path, { headers });
    await response.text();
    return response.status;
  };
  for (const path of ["/", "/metrics", "/api/status", "/api/events"]) {
    assert.equal(await code(path), 401);
  }
  assert.equal(await code("/healthz"), 200);
  assert.equal(await code("/metrics", { authorization: "Bearer s3cret" }), 200);
  assert.doesNotMatch(run.output.stderr, /s3cret/);
});

Deno.test("a trace that can no longer be written stops a live run with exit 1", async () => {
  using folder = scratch();
  await using server = await inferenceServer();
  // A limit on the size of files stands in for a disk that fills.
  const limited = ["-c", `trap '' XFSZ; ulimit -f 2; exec "$@"`, "sh", BINARY];
  const args = [...limited, ...endlessRun(folder, server), "--trace-output", folder.path("out")];
  const { status, stderr } = await start(args, { command: "sh" }).ended;
  assert.equal(status, 1, stderr);
  assert.match(stderr, /error: cannot write .*out\.csv/);
  assert.equal(replay(["inspect", folder.path("out")]).status, 0, "the rows so far still open");
});

Deno.test("a terminal shows progress, then a table", { ignore: lacks("script") }, async () => {
  await using server = await inferenceServer();
  const command =
    `${BINARY} observe --server-url ${server.url} --rate 10 --num-requests 8 --output-tokens 4`;
  const { stdout } = await start(["-qec", command, "/dev/null"], { command: "script" }).ended;
  assert.match(stdout, /\r[█░]{10} \d+ % +0:\d\d +\d ok +0 failed +[\d.]+ req\/s/);
  assert.match(stdout, /Requests +8: 8 completed/);
});
