import assert from "node:assert/strict";
import { answer, chunk, event, stream, STREAM_HEAD, until } from "../live/scripted_server.ts";
import { ASK, backend, DELTA, FINISH, reply, setUp, usage } from "./rig.ts";

const cells = (rows, ...fields) => rows.map((row) => fields.map((field) => row[field]));
const choice = (index, text, finish_reason = "stop") => ({ index, text, finish_reason });
const counted = (prompt_tokens, completion_tokens) => ({ prompt_tokens, completion_tokens });

/** A backend of the Responses API whose prompts are 100 tokens longer each time. */
function responder(prefix = "r") {
  let count = 0;
  return backend(() =>
    answer(200, {
      id: `${prefix}${++count}`,
      object: "response",
      status: "completed",
      output: [{
        type: "message",
        role: "assistant",
        content: [{ type: "output_text", text: "A" }],
      }],
      usage: { input_tokens: 100 * count, output_tokens: 10 },
    })
  );
}

Deno.test("each of n choices and of several prompts is a row with its own lengths", async () => {
  const choices = [
    choice(0, "aaaa"),
    choice(1, "bbbb".repeat(2)),
    choice(2, "cccc".repeat(3)),
    choice(3, "dddd".repeat(4)),
  ];
  await using server = await backend(() => answer(200, { choices, usage: counted(50, 10) }));
  await using proxy = await setUp([server]);
  const prompt = [Array(20).fill(1), Array(30).fill(2)];
  await (await proxy.post("/v1/completions", { prompt, n: 2 })).text();
  const rows = await proxy.rows();
  assert.deepEqual(cells(rows, "requestId", "inputTokens", "outputTokens"), [
    [0, 20, 1],
    [1, 20, 2],
    [2, 30, 3],
    [3, 30, 4],
  ]);
  assert.equal(new Set(rows.map((row) => row.sessionId)).size, 4);
  assert.deepEqual(rows.map((row) => row.hashIds === rows[0].hashIds), [true, true, false, false]);
  assert.equal(proxy.notes(), undefined);
});

Deno.test("choices that all met the limit have that length, however long their texts", async () => {
  const choices = [
    choice(0, "a".repeat(300), "length"),
    choice(1, "b".repeat(500), "length"),
    choice(2, "c"),
  ];
  await using server = await backend(() => answer(200, { choices, usage: counted(5, 203) }));
  await using proxy = await setUp([server]);
  await (await proxy.post("/v1/completions", { prompt: "a", n: 3, max_tokens: 100 })).text();
  assert.deepEqual((await proxy.rows()).map((row) => row.outputTokens), [100, 100, 3]);
});

Deno.test("choices in a session are branches, and the next round inherits the one it repeats", async () => {
  const pair = ["A", "B"].map((content, index) => ({
    choices: [{ index, delta: { content }, finish_reason: "stop" }],
  }));
  await using server = await backend(({ body }) =>
    body.n ? stream(...pair, usage(30), "[DONE]") : reply(40)
  );
  await using proxy = await setUp([server]);
  const messages = [...ASK.messages, { role: "assistant", content: "B" }, ...ASK.messages];
  for (const body of [{ n: 2 }, { messages }]) await proxy.said({ program_id: "p", ...body });
  assert.deepEqual(
    cells(await proxy.rows(), "round", "parents", "historyParent", "historyTokens"),
    [
      [0, "", undefined, undefined],
      [1, "none", undefined, undefined],
      [2, "0 1", 1, 31],
    ],
  );
});

Deno.test("a server that ignores n gives one row, and one that refuses it a failed row for each", async () => {
  const answers = [reply(), answer(429, {})];
  await using server = await backend(() => answers.shift());
  await using proxy = await setUp([server]);
  for (const n of [3, 2]) await proxy.said({ n });
  assert.deepEqual((await proxy.rows()).map((row) => row.status), ["ok", "error", "error"]);
});

Deno.test("unrecorded load is announced once for each kind, and is in the trace's notes", async () => {
  const paths = ["/v1/embeddings", "/tokenize?a", "/v1/messages/count_tokens", "/k/sk-a1b2"];
  const zipped = "HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\ncontent-length: 1\r\n\r\nz";
  const pages = Object.fromEntries(paths.map((path) => [path, answer(200, {})]));
  await using server = await backend(
    ({ body }) => body.background ? answer(200, {}) : zipped,
    pages,
  );
  let told = 0;
  await using proxy = await setUp([server], { onNotes: () => told++ });
  for (const path of [paths[0], ...paths, "/none"]) await (await proxy.post(path, {})).text();
  await (await proxy.post("/v1/responses", { input: "a", background: true })).text();
  await proxy.said();
  assert.deepEqual([proxy.warnings.length, told, await proxy.rows()], [4, 1, []]);
  assert.match(proxy.warnings[0], /^requests to \/embeddings are not recorded/);
  assert.match(
    proxy.notes().caveats[0],
    /5 of its .*2 to \/embeddings, 1 to other routes, 1 that run in the background, 1 whose answer/,
  );
  const failed = proxy.subject.health().filter(({ passed }) => !passed);
  assert.deepEqual(cells(failed, "name", "count"), [["recording", 5]]);
  assert.equal(proxy.subject.gauges().activeSessions, 0);
});

Deno.test("a route is recorded behind a prefix, with a last slash and with a query", async () => {
  await using server = await backend();
  await using proxy = await setUp([server]);
  const paths = ["/team/v1/chat/completions", "/v1/chat/completions/", "/d/m/chat/completions?v=1"];
  for (const path of paths) await (await proxy.post(path, ASK)).text();
  assert.deepEqual(server.completions().map(({ path }) => path), paths);
  assert.equal((await proxy.rows()).length, 3);
});

Deno.test("previous_response_id continues its round, on the backend that keeps it", async () => {
  await using one = await responder("a");
  await using two = await responder("b");
  await using proxy = await setUp([one, two]);
  for (
    const body of [{}, {}, { previous_response_id: "b1" }, { previous_response_id: "b1" }, {
      previous_response_id: "b2",
      instructions: "Other",
    }, { previous_response_id: "b4", program_id: "p" }]
  ) await (await proxy.post("/v1/responses", { input: "Q", ...body })).text();
  assert.deepEqual(
    cells(await proxy.rows(), "sessionId", "instance", "historyParent", "historyTokens"),
    [
      ["session~1", 0, undefined, undefined],
      ["session~2", 1, undefined, undefined],
      ["session~2", 1, 0, 110],
      ["session~2", 1, 0, 110],
      ["session~2", 1, undefined, undefined],
      ["p", 1, undefined, undefined],
    ],
  );
  await (await proxy.app.request("/v1/responses/b1")).text();
  assert.equal(two.requests.at(-1).path, "/v1/responses/b1");
});

Deno.test("a conversation that the server keeps grows round by round", async () => {
  await using server = await responder();
  await using proxy = await setUp([server]);
  for (const input of "abc") {
    await (await proxy.post("/v1/responses", { input, conversation: "c" })).text();
  }
  assert.deepEqual((await proxy.rows()).map((row) => row.historyTokens), [undefined, 110, 210]);
});

Deno.test("prompt_cache_key names a session when nothing else does, and is forwarded", async () => {
  await using server = await backend();
  await using proxy = await setUp([server]);
  for (const body of [{}, {}, { program_id: "p" }]) {
    await proxy.said({ prompt_cache_key: "k", ...body });
  }
  assert.deepEqual(cells(await proxy.rows(), "sessionId", "round"), [["k", 0], ["k", 1], ["p", 0]]);
  assert.equal(server.completions()[0].body.prompt_cache_key, "k");
  assert.match(await proxy.said({ prompt_cache_key: "k".repeat(300) }), /Hello/);
});

Deno.test("Anthropic's cached tokens are part of the prompt, and its cache marks are not", async () => {
  const used = { input_tokens: 5, cache_read_input_tokens: 60, cache_creation_input_tokens: 35 };
  await using server = await backend(() =>
    stream(
      { type: "message_start", message: { id: "m", usage: { ...used, output_tokens: 1 } } },
      {
        type: "content_block_start",
        index: 0,
        content_block: { type: "tool_use", id: "t", name: "ls", input: {} },
      },
      {
        type: "content_block_delta",
        index: 0,
        delta: { type: "input_json_delta", partial_json: '{"a": 1}' },
      },
      { type: "message_delta", delta: { stop_reason: "tool_use" }, usage: { output_tokens: 7 } },
      { type: "message_stop" },
    )
  );
  await using proxy = await setUp([server]);
  const image = { type: "image", source: { data: "x" } };
  const call = {
    role: "assistant",
    content: [{ type: "tool_use", id: "t", name: "ls", input: { a: 1 } }],
  };
  const result = { role: "user", content: [{ type: "tool_result", content: "x" }] };
  const turns = [[{ role: "user", content: [{ ...image, cache_control: {} }] }], [
    { role: "user", content: [image] },
    call,
    result,
  ]];
  for (const [at, messages] of turns.entries()) {
    const system = [{ text: `x-anthropic-billing-header: ${at}` }, { text: "Be brief" }];
    await (await proxy.post("/v1/messages", { system, messages, stream: true })).text();
    used.input_tokens += 50;
  }
  assert.deepEqual(
    cells(await proxy.rows(), "inputTokens", "cachedTokens", "outputTokens", "historyTokens"),
    [
      [100, 60, 7, undefined],
      [150, 60, 7, 107],
    ],
  );
});

Deno.test("any generated delta stops the clock, and hidden reasoning comes before it", async () => {
  const sockets = [];
  const role = { choices: [{ delta: { role: "assistant", content: "" } }] };
  await using server = await backend((_, socket) =>
    sockets.push(socket) && STREAM_HEAD + chunk(event(role))
  );
  await using proxy = await setUp([server]);
  const reader = (await proxy.chat()).body.getReader();
  await reader.read();
  const used = { ...counted(5, 82), completion_tokens_details: { reasoning_tokens: 80 } };
  // The finish gets to the client although the usage is late.
  for (const part of [{ choices: [{ delta: { refusal: "No" } }] }, DELTA, FINISH]) {
    proxy.clock.us += 20_000;
    sockets[0].write(chunk(event(part)));
    await reader.read();
  }
  sockets[0].write(chunk(event({ choices: [], usage: used }) + event("[DONE]")));
  await until(async () => (await proxy.rows()).length > 0);
  const [row] = await proxy.rows();
  assert.deepEqual([row.firstChunkUs - row.sendUs, row.firstChunkTokens, row.outputTokens], [
    20_000,
    81,
    82,
  ]);
  await reader.cancel();
});

Deno.test("streams that come all at once fail a health check, and the trace says so", async () => {
  await using server = await backend(() => {
    proxy.clock.us += 900_000;
    return stream(
      ...Array(40).fill(DELTA),
      FINISH,
      { choices: [], usage: counted(5, 40) },
      "[DONE]",
    );
  });
  await using proxy = await setUp([server]);
  await proxy.said();
  assert.equal(proxy.notes().buffered_requests, 1);
  assert.equal(proxy.subject.health().filter(({ passed }) => !passed).length, 1);
});

Deno.test("a prompt that the server cut shorter than the round before shares nothing with it", async () => {
  const lengths = [400, 300];
  await using server = await backend(() => reply(lengths.shift()));
  await using proxy = await setUp([server]);
  const first = [{ role: "user", content: "word ".repeat(400) }];
  const messages = [...first, { role: "assistant", content: "Hello" }, ...ASK.messages];
  for (const body of [{ messages: first }, { messages }]) await proxy.said(body);
  const { round, historyParent, hashIds } = (await proxy.rows())[1];
  assert.deepEqual([round, historyParent, hashIds], [1, undefined, ""]);
});
