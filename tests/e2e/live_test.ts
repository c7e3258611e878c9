import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import {
  answer,
  completion,
  inferenceServer,
  scriptedServer,
  STREAM_HEAD,
  until,
} from "../live/scripted_server.ts";
import { certificate, HAS_OPENSSL } from "../http/certificate.ts";
import { csvRows, start, summaryOf } from "./background.ts";
import { BINARY, replay, replayJson, scratch } from "./binary.ts";

const SMALL = ["--prompt-tokens", 30, "--output-tokens", 4];
const HEAD = "session_id,round_index,arrival_time_us,input_tokens,output_tokens,think_time_us\n";
/** One request ends at once; one is held by the server; a follow-up and a late request wait. */
const MIXED = `${HEAD},0,0,9,1,\na,0,0,9,2,\na,1,0,9,1,0\n,0,900000000,9,1,\n`;

const observe = (server, ...flags) => ["observe", "--server-url", server.url, ...SMALL, ...flags];

/** Runs MIXED until its first row is on the disk and its second request is held. */
async function heldRun(folder, ...flags) {
  const release = Promise.withResolvers();
  const server = await inferenceServer(async (request) => {
    if (request.body.max_tokens === 2) await release.promise;
    return completion(request);
  });
  const [out, log] = [folder.path("out.csv"), folder.path("log")];
  const run = start([
    folder.write("in.csv", MIXED),
    ...["--session-mode", "closed-loop", "--server-url", server.url],
    ...["--trace-output", out, "--event-log", log, ...flags],
  ]);
  await until(() =>
    server.calls.length === 2 && existsSync(out) && readFileSync(out, "utf8").includes(",ok,")
  );
  return {
    ...run,
    out,
    log,
    release: release.resolve,
    async [Symbol.asyncDispose]() {
      await run[Symbol.asyncDispose]();
      await server[Symbol.asyncDispose]();
    },
  };
}

Deno.test("the first Ctrl-C drains and writes everything, and the log verifies", async () => {
  using folder = scratch();
  await using run = await heldRun(folder);
  run.signal("SIGINT");
  await until(() => run.output.stderr.includes("waiting for 1 requests"));
  run.release();
  const { status, stdout } = await run.ended;
  const summary = JSON.parse(stdout);
  assert.deepEqual([status, summary.completed_requests, summary.not_started_requests], [130, 2, 2]);
  assert.deepEqual(csvRows(run.out).map((row) => row.status).sort(), ["incomplete", "ok", "ok"]);
  assert.equal(replayJson(["verify", run.log]).result, "identical");
});

Deno.test("the second signal cancels what is in flight", async () => {
  using folder = scratch();
  await using run = await heldRun(folder);
  run.signal("SIGTERM");
  await until(() => run.output.stderr.includes("stopping"));
  run.signal("SIGTERM");
  const { status, stdout } = await run.ended;
  assert.deepEqual([status, JSON.parse(stdout).still_queued], [143, 1]);
  assert.equal(replayJson(["verify", run.log]).result, "identical");
});

Deno.test("after kill -9 the trace still opens", async () => {
  using folder = scratch();
  await using run = await heldRun(folder);
  run.signal("SIGKILL");
  await run.ended;
  assert.equal(replayJson([run.out, "--model", "qwen3-14b"]).completed_requests, 1);
});

Deno.test("a log with a pause, a change of load and a time-out verifies", async () => {
  using folder = scratch();
  await using run = await heldRun(folder, "--status-port", 0, "--timeout", 2);
  const [url] = /(?<=status at )\S+/.exec(run.output.stderr);
  for (
    const [method, path, body] of [["POST", "pause"], ["PATCH", "load", '{"speed":1e6}'], [
      "POST",
      "resume",
    ]]
  ) {
    const response = await fetch(`${url}/api/${path}`, { method, body });
    assert.equal(response.status, 200, await response.text());
  }
  const summary = JSON.parse((await run.ended).stdout);
  assert.deepEqual([summary.completed_requests, summary.timed_out_requests], [2, 1]);
  assert.equal(replayJson(["verify", run.log]).result, "identical");
});

Deno.test("observe writes BLIS's pair and chunk times, without the warm-up or the key", async () => {
  using folder = scratch();
  await using server = await inferenceServer();
  const [header, data] = [folder.path("h.yaml"), folder.path("d.csv")];
  const summary = await summaryOf(
    observe(
      server,
      ...["--concurrency", 2, "--think-time-ms", 20, "--num-requests", 9, "--warmup-requests", 3],
      ...["--trace-header", header, "--trace-data", data, "--record-itl", "--rtt-ms", 1.5],
      ...["--slo-ttft", "9s", "--api-format", "chat"],
    ),
    { env: { OPENAI_API_KEY: "sk-secret" } },
  );
  assert.deepEqual([server.calls.length, summary.total_requests], [9, 6]);
  assert.ok(summary.live.peak_in_flight <= 2);
  assert.equal(server.calls[0].headers.authorization, "Bearer sk-secret");
  const { mode, warm_up_requests, network, goodput_slo_targets } = parse(
    readFileSync(header, "utf8"),
  );
  assert.deepEqual([mode, warm_up_requests, network, goodput_slo_targets], [
    "real",
    3,
    { measured_rtt_ms: 1.5 },
    { default: { ttft_ms: 9000 } },
  ]);
  const rows = csvRows(data).filter((row) => row.session_id === "user0");
  assert.deepEqual(rows.map((row) => [row.request_id, row.round_index]), [[4, 0], [6, 1], [8, 2]]);
  assert.ok(rows[1].send_time_us >= rows[0].last_chunk_time_us + 20_000);
  assert.equal(csvRows(folder.path("d.itl.csv")).length, summary.total_output_tokens);
  for (const path of [header, data]) assert.doesNotMatch(readFileSync(path, "utf8"), /sk-secret/);
  const again = replayJson([data, "--session-mode", "closed-loop", "--model", "qwen3-14b"]);
  assert.equal(again.total_input_tokens, summary.total_input_tokens);
});

Deno.test("observe for a time sends what is due in it, and lets that end", async () => {
  await using server = await inferenceServer();
  const timed = await summaryOf(
    observe(server, "--rate", 1000, "--arrival", "fixed", "--duration", "150ms"),
  );
  assert.deepEqual([timed.total_requests, timed.still_running, timed.still_queued], [150, 0, 0]);
  const users = await summaryOf(
    observe(server, "--concurrency", 2, "--think-time-ms", 400, "--duration", 1),
  );
  assert.ok(users.completed_requests <= 6 && users.not_started_requests <= 2);
  assert.equal(users.stop_reason, "duration");
});

Deno.test("each run has its own text unless the salt is fixed; prewarming is not measured", async () => {
  await using server = await inferenceServer();
  const run = (...flags) => summaryOf(observe(server, "--num-requests", 1, ...flags));
  const { live: { salt } } = await run();
  await run();
  await run("--salt", salt);
  const [first, second, third] = server.calls.map(({ body }) => body.prompt);
  assert.ok(first !== second && first === third);
  assert.equal((await run("--prewarm-duration", "50ms")).total_requests, 1);
  assert.ok(server.calls.length >= 3 + 4 + 1);
});

Deno.test("--abort-on ends a live run, and a run with no success exits 1", async () => {
  await using server = await inferenceServer(() => answer(429, "slow down"));
  const aborted = await start(observe(server, "--abort-on", "failed_requests>0")).ended;
  assert.deepEqual([aborted.status, JSON.parse(aborted.stdout).stop_reason], [3, "--abort-on"]);
  const failed = await start(observe(server, "--num-requests", 1)).ended;
  assert.equal(failed.status, 1);
  assert.match(failed.stderr, /http 429": slow down/);
});

Deno.test("an unreachable server, a refused key and a low file limit are named, and spoil no file", async () => {
  using folder = scratch();
  const kept = folder.write("out.csv", "earlier");
  await using refusing = await scriptedServer(() => answer(401, "who?"));
  const gone = await scriptedServer(() => STREAM_HEAD);
  await gone[Symbol.asyncDispose]();
  for (
    const [server, users, message] of [[gone, 1, /cannot reach .* refused/], [
      refusing,
      1,
      /refused the API key/,
    ], [refusing, 500, /ulimit -n 1024/]]
  ) {
    const args = observe(
      server,
      "--trace-output",
      kept,
      "--concurrency",
      users,
      "--num-requests",
      500,
    );
    const limited = ["-c", 'ulimit -n 256 && exec "$@"', "sh", BINARY, ...args];
    if (users > 1 && !existsSync("/proc/self/limits")) continue;
    const { status, stderr } = await start(limited, { command: "sh" }).ended;
    assert.equal(status, 1);
    assert.match(stderr, message);
    assert.equal(readFileSync(kept, "utf8"), "earlier");
  }
});

Deno.test({
  name: "https needs a trusted certificate, which --ca-file gives",
  ignore: !HAS_OPENSSL,
  async fn() {
    using folder = scratch();
    const { tls, certPath: cert } = certificate(folder);
    await using server = await inferenceServer(undefined, { tls });
    const args = observe(server, "--concurrency", 2, "--num-requests", 6);
    assert.match((await start(args).ended).stderr, /cannot reach .*--ca-file/);
    assert.equal(server.requests.length, 0);
    assert.equal((await summaryOf([...args, "--ca-file", cert])).completed_requests, 6);
    const misnamed = args.map((arg) => String(arg).replace("127.0.0.1", "localhost"));
    assert.equal((await start([...misnamed, "--ca-file", cert]).ended).status, 1);
    const env = { NODE_TLS_REJECT_UNAUTHORIZED: "0" };
    assert.equal((await summaryOf(misnamed, { env })).completed_requests, 6);
  },
});

Deno.test("bad live flags exit 2 before anything is sent, and quote no secret", async () => {
  await using server = await inferenceServer();
  const input = `${HEAD},0,0,9,1,\n`;
  const live = (...flags) => ["-", "--server-url", server.url, ...flags];
  for (
    const [args, message] of [
      [live("--tp", 2), /--tp sets up the simulator/],
      [["-", "--no-streaming"], /--no-streaming needs --server-url/],
      [["-", "--server-url", "http://me:secret@127.0.0.1"], /must not hold a user or password/],
      [live("--header", "Authorization secret"), /--header number 1/],
      [live("--extra-body", "[1]"), /JSON object/],
      [live("--token-ids", "--api-format", "chat"), /takes no token ids/],
      [live("--record-itl"), /needs a place/],
      [live("--ca-file", "package.json"), /no certificate/],
      [["observe"], /--server-url/],
      [observe(server, "--rate", 1, "--concurrency", 1), /exclude each other/],
      [observe(server, "--rate", 1e6, "--duration", "1h"), /over 50000000 requests/],
      [observe(server, "--think-time-ms", 5), /needs --rounds above 1/],
      [observe(server, "--trace-data", "d.csv"), /needs --trace-header/],
      [observe(server, "--warmup-requests", 100), /leaves none/],
      [observe(server, "--workload-spec", "s.yaml"), /--workload-spec and --prompt-tokens/],
      [observe(server, "--scrape-kv-metrics"), /BLIS flag/],
    ]
  ) {
    const { status, stderr } = replay(args, { input });
    assert.equal(status, 2, stderr);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /secret/);
  }
});
