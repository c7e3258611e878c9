import assert from "node:assert/strict";
import { InputError, RunError } from "../../src/errors.ts";
import { answer, chunk, event, stream, STREAM_HEAD, until } from "../live/scripted_server.ts";
import { ASK, backend, DELTA, FINISH, reply, setUp, usage } from "./rig.ts";

Deno.test("a stream passes unchanged, less the usage that its client did not ask for", async () => {
  await using server = await backend();
  await using proxy = await setUp([server]);
  assert.equal(await proxy.said(), [DELTA, FINISH, "[DONE]"].map(event).join(""));
  const whole = await proxy.said({ stream_options: { include_usage: true } });
  assert.equal(whole, [DELTA, FINISH, usage(30), "[DONE]"].map(event).join(""));
  const lengths = (await proxy.rows()).map((
    row,
  ) => [row.status, row.inputTokens, row.outputTokens]);
  assert.deepEqual(lengths, [["ok", 30, 2], ["ok", 30, 2]]);
  assert.deepEqual((await proxy.rows())[0].hashIds.split(" ").length, 2);
});

Deno.test("unknown routes pass with their method, query, headers, body and status", async () => {
  const moved =
    "HTTP/1.1 307 X\r\nlocation: /elsewhere\r\nconnection: x-a\r\nconnection: x-b\r\nx-b: 1\r\ncontent-length: 2\r\n\r\nno";
  await using server = await backend(undefined, { "/base/api/chat?a=%20": moved });
  await using proxy = await setUp([{ url: `${server.url}/base` }]);
  const headers = { authorization: "Bearer k", connection: "x-hop", "x-hop": "1" };
  const response = await proxy.app.request("/api/chat?a=%20", {
    method: "PUT",
    body: "b",
    headers,
  });
  const got = [response.status, response.headers.get("location"), await response.text()];
  assert.equal(response.headers.get("x-b"), null);
  assert.deepEqual(got, [307, "/elsewhere", "no"]);
  const sent = server.requests.find(({ method }) => method === "PUT");
  assert.deepEqual([sent.body, sent.headers.authorization], ["b", "Bearer k"]);
  assert.equal(sent.headers["x-hop"], undefined);
  assert.equal(await (await proxy.app.request("/api/status")).text(), "ours");
  assert.deepEqual(await proxy.rows(), []);
});

Deno.test("the proxy's own routes are guarded, and those that it forwards are not", async () => {
  await using server = await backend();
  await using local = await setUp([server]);
  await using open = await setUp([server], { access: { host: "0.0.0.0" } });
  await using locked = await setUp([server], { access: { host: "0.0.0.0", token: "t" } });
  const statuses = (proxy, headers) =>
    Promise.all([
      ...["/programs", "/health", "/metrics", "/healthz"].map((path) =>
        proxy.app.request(path, { headers })
      ),
      proxy.post("/programs/release", { program_id: "a" }, { headers }),
      proxy.chat({}, { headers }),
    ].map(async (asked) => (await (await asked).text(), (await asked).status)));
  const named = { host: "service.test" };
  assert.deepEqual(await statuses(local, named), [403, 403, 403, 200, 403, 200]);
  assert.deepEqual(await statuses(local, { origin: "http://page.test" }), [
    200,
    200,
    200,
    200,
    403,
    200,
  ]);
  assert.deepEqual(await statuses(open, named), [403, 403, 403, 200, 200, 200]);
  assert.equal((await statuses(open, { ...named, origin: "http://service.test" }))[4], 403);
  assert.deepEqual(await statuses(locked, {}), [401, 401, 401, 200, 401, 200]);
  assert.deepEqual(await statuses(locked, { authorization: "Bearer t" }), Array(6).fill(200));
});

Deno.test("a request that the backend drops is not sent again, and costs a healthy one nothing", async () => {
  await using server = await backend(({ body }, socket) =>
    body.drop ? void socket.destroy() : reply()
  );
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 1000 });
  await proxy.said();
  assert.equal((await proxy.chat({ drop: true })).status, 502);
  assert.match(await proxy.said(), /Hello/);
  assert.equal(server.completions().length, 3);
});

Deno.test("a backend's API is found under its base, with its query", async () => {
  const pages = { "/api/models": answer(200, {}) };
  await using server = await backend(undefined, pages);
  for (
    const [given, asked, sent] of [
      ["/v1beta/openai/", "/v1/chat/completions", "/v1beta/openai/chat/completions"],
      ["/api", "/v1/chat/completions", "/api/chat/completions"],
      ["/pod", "/v1/chat/completions", "/pod/v1/chat/completions"],
      ["/v1", "/chat/completions", "/v1/chat/completions"],
      ["", "/chat/completions", "/chat/completions"],
      [
        "/d/m/chat/completions?v=1&w=2",
        "/v1/chat/completions?w=3",
        "/d/m/chat/completions?w=3&v=1",
      ],
    ]
  ) {
    await using proxy = await setUp([{ url: server.url + given }]);
    await (await proxy.post(asked, ASK)).text();
    assert.equal(server.completions().at(-1).path, sent);
  }
});

Deno.test("neither a request's host nor its path leads anywhere but to a backend", async () => {
  await using server = await backend();
  await using other = await backend();
  await using proxy = await setUp([server]);
  const { host } = new URL(other.url);
  for (const url of [`${other.url}/x`, `http://localhost//${host}/x`]) {
    assert.equal(await (await proxy.app.request(url, { headers: { host } })).text(), "none");
  }
  assert.deepEqual(other.requests, []);
});

Deno.test("a backend's error reaches the client whole, and the trace without its words", async () => {
  const refusal = { error: { message: "too long: Hi" } };
  const answers = [answer(400, refusal), stream(DELTA, refusal, "[DONE]"), answer(422, "no JSON")];
  await using server = await backend(() => answers.shift());
  await using proxy = await setUp([server]);
  const response = await proxy.chat();
  assert.deepEqual([response.status, await response.json()], [400, refusal]);
  assert.match(await proxy.said(), /too long: Hi/);
  assert.equal(await proxy.said({}, { body: "[" }), "no JSON");
  assert.deepEqual((await proxy.rows()).map((row) => [row.errorMessage, row.tokenSource]), [
    ["http 400", "estimate"],
    ["error event", "estimate"],
  ]);
});

Deno.test("a stream that breaks at the backend breaks at the client", async () => {
  await using server = await backend((_, socket) => socket.end(STREAM_HEAD + chunk(event(DELTA))));
  await using proxy = await setUp([server]);
  await assert.rejects(proxy.said());
  assert.deepEqual([(await proxy.rows())[0].status, (await proxy.rows())[0].errorMessage], [
    "error",
    "cut stream",
  ]);
});

Deno.test("a client that leaves, before or during the answer, cancels the request", async () => {
  const sockets = [];
  await using server = await backend((_, socket) =>
    sockets.push(socket) > 1 ? STREAM_HEAD + chunk(event(DELTA)) : undefined
  );
  await using proxy = await setUp([server]);
  const leaving = new AbortController();
  const early = proxy.chat({}, { signal: leaving.signal });
  await until(() => sockets.length === 1);
  leaving.abort();
  await early;
  const reader = (await proxy.chat()).body.getReader();
  await reader.read();
  await reader.cancel();
  await until(() => sockets.every(({ destroyed }) => destroyed));
  const ends = (await proxy.rows()).map((row) => [row.status, row.outputTokens]);
  assert.deepEqual(ends, [["incomplete", 0], ["incomplete", 2]]);
});

Deno.test("a dead backend gives 502, and is skipped until it is healthy", async () => {
  let dead = false;
  await using flaky = await backend((_, socket) =>
    dead ? void setTimeout(() => socket.destroy(), 300) : reply()
  );
  await using steady = await backend();
  await using proxy = await setUp([flaky, steady]);
  dead = true;
  flaky.pages["/health"] = answer(503, "loading");
  const failed = await proxy.chat({ program_id: "a" });
  assert.equal(failed.status, 502);
  assert.match((await failed.json()).error.message, /did not answer/);
  for (const program_id of "abc") await proxy.said({ program_id });
  assert.deepEqual((await proxy.rows()).map((row) => row.instance), [0, 1, 1, 1]);
  dead = false;
  flaky.pages["/health"] = answer(200, "");
  await until(async () => (await proxy.get("/health")).backends[0].healthy);
  await proxy.said({ program_id: "d" });
  assert.equal((await proxy.rows()).at(-1).instance, 0);
});

Deno.test("with no healthy backend, tr answers 502 at once and /health 503", async () => {
  await using server = await backend(undefined, { "/health": answer(500, "") });
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 1000 });
  assert.equal((await proxy.chat()).status, 502);
  assert.equal((await proxy.app.request("/health")).status, 503);
  assert.deepEqual((await proxy.rows()).map((row) => row.status), ["error"]);
});

Deno.test("a header can name the session, and program_id outranks it", async () => {
  await using server = await backend();
  await using proxy = await setUp([server], { sessionHeader: "x-session" });
  const init = { headers: { "x-session": "h" } };
  for (const body of [{}, {}, { program_id: "p" }]) await proxy.said(body, init);
  assert.deepEqual((await proxy.rows()).map((row) => `${row.sessionId}${row.round}`), [
    "h0",
    "h1",
    "p0",
  ]);
  assert.ok(server.completions().every(({ body }) => !("program_id" in body)));
  assert.equal((await proxy.chat({ program_id: "p".repeat(257) })).status, 400);
});

Deno.test("an inferred conversation stays on the backend that has its cache", async () => {
  await using one = await backend();
  await using two = await backend();
  await using proxy = await setUp([one, two]);
  const messages = [...ASK.messages, { role: "assistant", content: "Hello" }, ...ASK.messages];
  for (const body of [{}, { messages }, {}]) await proxy.said(body);
  assert.deepEqual((await proxy.rows()).map((row) => row.instance), [0, 0, 1]);
  assert.equal((await proxy.get("/health")).backends[0].used_tokens, 0);
});

Deno.test("under tr a request waits for a release, and its wait counts in its TTFT", async () => {
  await using server = await backend(() => reply(900));
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 1050 });
  await proxy.said({ program_id: "a" });
  const leaving = new AbortController();
  const left = proxy.chat({ program_id: "c" }, { signal: leaving.signal });
  const waiting = proxy.chat({ program_id: "b" });
  await until(async () => (await proxy.get("/programs")).b);
  const { a, b } = await proxy.get("/programs");
  assert.deepEqual([a.status, a.state, a.tokens], ["acting", "active", 902]);
  assert.deepEqual([b.state, b.waiting_requests], ["paused", 1]);
  proxy.clock.us = 7e6;
  leaving.abort();
  await left;
  assert.equal((await proxy.post("/programs/release", {})).status, 400);
  for (const [program_id, released] of [["c", true], ["a", true], ["a", false]]) {
    const response = await proxy.post("/programs/release", { program_id });
    assert.deepEqual(await response.json(), { program_id, released });
  }
  assert.equal((await waiting).headers.get("x-replay-paused-us"), "7000000");
  await (await waiting).text();
  const { pausedUs, firstChunkUs, sendUs } = (await proxy.rows()).at(-1);
  assert.deepEqual([pausedUs, firstChunkUs - sendUs], [7e6, 7e6]);
  assert.equal(server.completions().length, 2);
});

Deno.test("capacity comes from vLLM's metrics or SGLang's server info, and is never guessed", async () => {
  const metrics = 'vllm:cache_config_info{block_size="16",num_gpu_blocks="100"} 1\n';
  await using vllm = await backend(undefined, { "/metrics": answer(200, metrics) });
  const info = answer(200, { max_total_num_tokens: 700, dp_size: 2 });
  await using sglang = await backend(undefined, { "/get_server_info": info });
  await using mute = await backend();
  const programs = { router: "tr" };
  await using proxy = await setUp([vllm, sglang], { programs });
  const { backends } = await proxy.get("/health");
  assert.deepEqual(backends.map(({ capacity_tokens }) => capacity_tokens), [1600, 1400]);
  await assert.rejects(setUp([vllm, mute], { programs }), InputError);
  mute.pages["/health"] = answer(503, "");
  await assert.rejects(setUp([mute], { programs }), RunError);
});

Deno.test("shared tokens are the gap between tracked and reported use", async () => {
  const metrics = answer(200, "vllm:kv_cache_usage_perc 0.25\n");
  await using server = await backend(() => STREAM_HEAD, { "/metrics": metrics });
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 1000 });
  const response = await proxy.post("/v1/completions", { prompt: Array(800).fill(1) });
  await until(async () => (await proxy.get("/health")).backends[0].shared_tokens === 550);
  await response.body.cancel();
});

Deno.test("requests that the backend is not running yet are not taken for shared tokens", async () => {
  const metrics = answer(200, "vllm:kv_cache_usage_perc 0.025\nvllm:num_requests_running 1\n");
  await using server = await backend(() => STREAM_HEAD, { "/metrics": metrics });
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 10_000 });
  const post = (id) => proxy.post("/v1/completions", { prompt: Array(800).fill(id) });
  const responses = await Promise.all([1, 2, 3, 4].map(post));
  const scrapes = () => server.requests.filter(({ path }) => path === "/metrics").length;
  const before = scrapes();
  await until(() => scrapes() > before + 2);
  assert.equal((await proxy.get("/health")).backends[0].shared_tokens, 550);
  for (const response of responses) await response.body.cancel();
});

Deno.test("lengths are estimated, with one warning, where a backend gives no usage", async () => {
  await using server = await backend(() => stream(DELTA, DELTA, FINISH));
  await using proxy = await setUp([server]);
  for (const letter of "ab") {
    await proxy.said({ messages: [{ role: "user", content: letter.repeat(979) }] });
  }
  const { inputTokens, outputTokens, serverInputTokens } = (await proxy.rows())[1];
  assert.deepEqual([inputTokens, outputTokens, serverInputTokens], [200, 2, undefined]);
  assert.equal(proxy.warnings.length, 1);
});

Deno.test("requests wait while the trace's writer is behind, up to a limit", async () => {
  await using server = await backend();
  await using proxy = await setUp([server], { maxOpenRequests: 1 });
  proxy.subject.onBackpressure(true);
  const first = proxy.said();
  assert.equal((await proxy.chat()).status, 503);
  assert.equal(server.completions().length, 0);
  proxy.subject.onBackpressure(false);
  assert.match(await first, /Hello/);
  assert.match(await proxy.said(), /Hello/);
});

Deno.test("stopping refuses what is held or new, and records what it has to cut", async () => {
  await using server = await backend(() => STREAM_HEAD);
  await using proxy = await setUp([server], { programs: { router: "tr" }, capacityTokens: 150 });
  await proxy.chat({ program_id: "sent" });
  const held = proxy.chat({ program_id: "held" });
  await until(async () => (await proxy.get("/programs")).held);
  const closed = proxy.close(1);
  assert.deepEqual([(await held).status, (await proxy.chat()).status], [503, 503]);
  await closed;
  const ends = (await proxy.rows()).map((row) => [row.sessionId, row.status]);
  assert.deepEqual(ends, [["held", "error"], ["sent", "incomplete"]]);
});

Deno.test("backends are reached through an egress proxy, and one that is not obeyed is named", async () => {
  await using server = await backend(undefined, { "/health": answer(503, "") });
  await using hop = await backend();
  await using proxy = await setUp([server], { proxy: new URL(hop.url) });
  await proxy.said();
  assert.deepEqual([hop.completions()[0].path, server.requests], [
    `${server.url}/v1/chat/completions`,
    [],
  ]);
  await using direct = await setUp([server], { proxyVariable: "HTTPS_PROXY" });
  assert.match(direct.warnings[0], /is down.*HTTPS_PROXY is not obeyed/);
});
