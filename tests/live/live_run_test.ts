import assert from "node:assert/strict";
import { DEFAULT_ROUTING } from "../../src/routing/policies.ts";
import { liveNotes } from "../../src/summary/live_summary.ts";
import { chat, check, delta, lone, replay } from "./rig.ts";
import {
  answer,
  chunk,
  completion,
  event,
  inferenceServer,
  stream,
  STREAM_HEAD,
  until,
} from "./scripted_server.ts";

Deno.test("each kind of failure fails one request, and stays out of the latencies", async () => {
  const scripts = [
    () => answer(503, { error: { message: "full, sorry" } }),
    () => stream(delta("a"), { error: { message: "lost" } }, "[DONE]"),
    () => stream(delta("a")),
    (socket) => void socket.end(STREAM_HEAD + chunk(event(delta("a")))),
    () => stream("{oops"),
    (socket) => void socket.end("not HTTP"),
    () => STREAM_HEAD + chunk(event(delta("a"))),
    () => stream(delta("a", "length")),
  ];
  await using server = await inferenceServer(({ body }, socket) =>
    scripts[body.max_tokens - 1](socket)
  );
  const rows = scripts.map((_, at) => ({
    outputTokens: at + 1,
    deadlineUs: at === 6 ? 100_000 : 0,
  }));
  const { summary, records } = await replay(rows, server);
  assert.deepEqual(records.map(({ status }) => status), [
    ...Array(6).fill("error"),
    "timeout",
    "ok",
  ]);
  assert.deepEqual(summary.failures, {
    "http 503": 1,
    "error event": 1,
    "cut stream": 2,
    "malformed event": 1,
    "connection": 1,
    "timeout": 1,
  });
  assert.equal(records[0].errorMessage, "http 503: full, sorry");
  assert.equal(summary.live.failure_examples["error event"], "lost");
  assert.equal(summary.e2e_p99_ms, (records[7].lastChunkUs - records[7].sendUs) / 1000);
});

Deno.test("a failed round cancels the rest of its session", async () => {
  await using server = await inferenceServer(() => answer(500, "no"));
  const { summary } = await replay(chat(3), server);
  assert.deepEqual([summary.failed_requests, summary.cancelled_requests, server.calls.length], [
    1,
    2,
    1,
  ]);
});

Deno.test("a follow-up carries the real reply, and the prefix only once", async () => {
  await using server = await inferenceServer((request) => completion(request, " REAL"));
  const { records } = await replay(chat(3, { prefixGroup: "g", prefixTokens: 50 }), server);
  const [first, second, third] = server.calls.map(({ body }) => body.prompt);
  assert.ok(second.startsWith(`${first} REAL REAL REAL `) && third.startsWith(`${second} REAL`));
  assert.equal(third.split(first.slice(0, 100)).length, 2);
  assert.deepEqual(records.map((row) => row.serverInputTokens), [80, 113, 146]);
  assert.deepEqual(records.map((row) => row.prefixTokens + row.inputTokens), [80, 113, 146]);
});

Deno.test("the first token is the first generated delta, not the role before it", async () => {
  const part = (delta, finish_reason) => chunk(event({ choices: [{ delta, finish_reason }] }));
  let reasonedUs;
  await using server = await inferenceServer(async (_, socket) => {
    socket.write(STREAM_HEAD + part({ role: "assistant", content: "" }) + chunk(": ping\n\n"));
    await new Promise((resolve) => setTimeout(resolve, 30));
    reasonedUs = (performance.timeOrigin + performance.now()) * 1000;
    // The stream is left open after [DONE], which must not hold up the run.
    return part({ reasoning: "hm" }) + part({ content: "a" }, "stop") + chunk(event("[DONE]"));
  });
  const { records: [row], itl } = await replay(lone(1), server);
  assert.ok(row.firstChunkUs > reasonedUs - 5);
  assert.match(itl, new RegExp(`^0,0,${row.firstChunkUs}\n0,1,\\d+\n$`));
});

Deno.test("counts come from usage, and estimates are labelled", async () => {
  const usage = { prompt_tokens: 70, completion_tokens: 9 };
  await using server = await inferenceServer(({ body }) =>
    stream(delta("a"), delta("b", "stop"), body.max_tokens === 40 ? { usage } : {})
  );
  const { summary, records, run } = await replay([{ outputTokens: 40 }, {}], server);
  assert.deepEqual(records.map((row) => [row.outputTokens, row.chunks, row.tokenSource]), [
    [9, 2, "usage"],
    [2, 2, "estimate"],
  ]);
  // The first of two equal chunks holds five of the nine tokens.
  assert.equal(run.engine.outcomes.itlUs.count, 4 + 1);
  assert.equal(summary.live.estimated_requests, 1);
  const failed = ["prompt_lengths", "output_lengths", "token_counts"].map((name) =>
    check(summary, name)
  );
  assert.deepEqual(failed.map(({ passed }) => passed), [false, false, false]);
  assert.deepEqual([failed[0].worst_tokens, failed[1].worst_tokens], [40, 31]);
});

Deno.test("requests carry their id, class, tenant, priority and session", async () => {
  await using server = await inferenceServer();
  const rows = chat(1, { sloClass: "batch", tenantId: "a\r\nb", sloTargetUs: 1500 });
  const options = {
    apiKey: "key1",
    headers: [["x-a", "1"]],
    sessionHeader: "x-s",
    sessionField: "user",
  };
  const { records } = await replay([...rows, { arrivalUs: 1 }], server, {
    server: options,
    maxConcurrency: 1,
  });
  const [{ headers, body }, plain] = server.calls;
  assert.deepEqual(
    [
      "request-id",
      "gateway-inference-objective",
      "gateway-inference-fairness-id",
      "slo-ttft-ms",
      "s",
      "a",
    ]
      .map((name) => headers[`x-${name}`]),
    [records[0].xRequestId, "batch", "a%0D%0Ab", "2", "s", "1"],
  );
  assert.deepEqual([headers.authorization, body.priority, body.user, body.model], [
    "Bearer key1",
    5,
    "s",
    "m",
  ]);
  assert.deepEqual(
    [plain.body.priority, plain.body.user, plain.headers["x-s"]],
    [1, undefined, undefined],
  );
});

Deno.test("a row is streamed or not as it says", async () => {
  await using server = await inferenceServer();
  const { summary, records } = await replay(
    chat(2).map((row) => ({ ...row, streaming: row.round })),
    server,
  );
  assert.deepEqual(server.calls.map(({ body }) => body.stream), [false, true]);
  assert.deepEqual([summary.total_output_tokens, records[0].streaming], [6, 0]);
  // The reply that came whole has no first token, and is in no figure that needs one.
  assert.equal(records[0].firstChunkUs, 0);
  assert.equal(summary.ttft_mean_ms, (records[1].firstChunkUs - records[1].sendUs) / 1000);
});

Deno.test("a wait for --max-concurrency shows as lag, not as latency or a time-out", async () => {
  await using server = await inferenceServer(async (request) => {
    await new Promise((resolve) => setTimeout(resolve, 60));
    return completion(request);
  });
  const { summary, records } = await replay([{}, {}, { deadlineUs: 100_000 }], server, {
    maxConcurrency: 1,
  });
  assert.equal(server.calls.length, 3);
  assert.ok(records[2].sendUs >= records[1].lastChunkUs && records[2].arrivalUs === 0);
  const lag = check(summary, "dispatch_lag");
  assert.ok(lag.max_ms > 100 && !lag.passed && lag.limited === 2, JSON.stringify(lag));
  assert.equal(summary.live.peak_in_flight, 1);
});

Deno.test("a stop drains what was sent, and sends nothing that was waiting", async () => {
  const stopped = Promise.withResolvers();
  await using server = await inferenceServer((request) =>
    stopped.promise.then(() => completion(request))
  );
  const { summary } = await replay([...chat(2), {}, { arrivalUs: 9e9 }], server, {
    maxConcurrency: 1,
    async during(run) {
      await until(() => server.calls.length === 1);
      stopped.resolve(run.command({ type: "stop", reason: "test" }));
    },
  });
  assert.deepEqual(
    [summary.completed_requests, summary.not_started_requests, server.calls.length],
    [1, 3, 1],
  );
});

Deno.test("a cut closes the streams in flight", async () => {
  await using server = await inferenceServer(() => STREAM_HEAD);
  const { summary } = await replay(lone(2), server, {
    async during(run) {
      await until(() => server.calls.length === 2);
      run.command({ type: "cut", reason: "test" });
    },
  });
  assert.deepEqual([summary.still_queued, summary.stop_reason], [2, "test"]);
  await until(() => server.sockets.size === 0);
});

Deno.test("a stream that is cut tells its tokens, at as many a chunk as whole ones had", async () => {
  const chunks = [delta("a"), delta("bcd"), delta("efg")];
  const usage = { prompt_tokens: 30, completion_tokens: 7 };
  await using server = await inferenceServer(({ body }) =>
    body.max_tokens === 7
      ? stream(...chunks, { ...delta("", "length"), usage })
      : STREAM_HEAD + [...chunks, ...chunks].map(event).map(chunk).join("")
  );
  const { records } = await replay([{ outputTokens: 7 }, { outputTokens: 99 }], server, {
    async during(run) {
      await until(() => run.engine.outcomes.length === 1 && !run.silentSince(Infinity));
      run.command({ type: "cut", reason: "test" });
    },
  });
  assert.deepEqual([records[1].fate, records[1].generatedTokens], ["still_running", 1 + 5 * 3]);
});

Deno.test("a buffered stream fails a check, has no ITL, and is marked in its row", async () => {
  await using server = await inferenceServer((request) =>
    new Promise((resolve) => setTimeout(resolve, 60, completion(request)))
  );
  const { summary, records, run } = await replay(lone(2, { outputTokens: 10 }), server);
  assert.deepEqual([check(summary, "stream_buffering").passed, summary.itl_mean_ms], [false, null]);
  assert.deepEqual([records[0].firstChunkTokens, liveNotes(run).buffered_requests], [10, 2]);
});

Deno.test("nothing is sent while the writers are behind", async () => {
  await using server = await inferenceServer();
  const { summary } = await replay(lone(2), server, {
    async during(run) {
      run.setBlocked(true);
      await until(() => run.engine.inFlight.length === 2);
      assert.equal(run.target.peakOpen, 0);
      run.setBlocked(false);
    },
  });
  assert.equal(summary.completed_requests, 2);
});

Deno.test("a reset on an idle connection is retried and counted", async () => {
  await using server = await inferenceServer((request, socket) =>
    server.calls.length === 1 ? void socket.destroy() : completion(request)
  );
  const { summary } = await replay(lone(1), server);
  assert.deepEqual([summary.completed_requests, summary.live.retried_requests], [1, 1]);
});

Deno.test("cache hits come from usage, where a missing count is 0, else from /metrics", async () => {
  const metrics = () =>
    `vllm:prefix_cache_hits_total ${7 + 15 * server.calls.length}\n` +
    `vllm:prefix_cache_queries_total ${9 + 30 * server.calls.length}`;
  await using server = await inferenceServer(({ body }) => {
    const details = body.max_tokens === 9 ? { cached_tokens: 12 } : null;
    const usage = { prompt_tokens: 30, completion_tokens: 1, prompt_tokens_details: details };
    return stream({ ...delta("a", "stop"), usage });
  }, { metrics });
  for (const [outputTokens, rate, source] of [[9, 0.2, "usage"], [3, 0.5, "metrics"]]) {
    const { summary, run } = await replay([{}, { outputTokens }], server);
    const { cachedTokens } = run.engine.outcomes;
    assert.equal(cachedTokens.get(0) + cachedTokens.get(1), source === "usage" ? 12 : -2);
    assert.deepEqual([summary.cache_hit_rate, summary.live.cache_hit_source], [rate, source]);
  }
});

Deno.test("warm-up requests are sent but appear in no result", async () => {
  await using server = await inferenceServer();
  const { summary, run } = await replay(lone(5), server, { scenario: { warmUpRequests: 2 } });
  assert.deepEqual([server.calls.length, summary.total_requests], [5, 3]);
  assert.deepEqual([check(summary, "prompt_lengths").samples, run.engine.outcomes.itlUs.count], [
    3,
    6,
  ]);
});

Deno.test("several servers share a run by the routing policy", async () => {
  await using one = await inferenceServer();
  await using two = await inferenceServer();
  const homes = async (policy) => {
    const { records } = await replay(chat(4), [one, two], {
      routing: { ...DEFAULT_ROUTING, policy },
    });
    return records.map(({ instance }) => instance);
  };
  assert.deepEqual(await homes("round-robin"), [0, 1, 0, 1]);
  assert.deepEqual([one.calls.length, two.calls.length], [2, 2]);
  assert.deepEqual(await homes("session-affinity"), [0, 0, 0, 0]);
  assert.deepEqual(await homes("weighted"), [0, 0, 0, 0]);
});

Deno.test("servers that list different models are refused", async () => {
  await using one = await inferenceServer();
  await using two = await inferenceServer(undefined, { model: "other" });
  await assert.rejects(replay(lone(1), [one, two]), /does not list the model "m"/);
});

Deno.test("what was due and had room when a pause began goes out, and nothing more", async () => {
  await using server = await inferenceServer();
  await replay(lone(5), server, {
    maxConcurrency: 2,
    async during(run) {
      // Before the clock starts, so all five are due and none is sent.
      run.command({ type: "pause" });
      await until(() => run.engine.outcomes.length >= 2);
      assert.deepEqual([run.target.open, server.calls.length], [0, 2]);
      run.command({ type: "resume" });
    },
  });
  assert.equal(server.calls.length, 5);
});
