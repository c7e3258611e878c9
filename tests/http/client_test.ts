import assert from "node:assert/strict";
import { HttpClient, requestText } from "../../src/http/client.ts";
import { answer, chunk, scriptedServer, STREAM_HEAD, until } from "../live/scripted_server.ts";

const GET = { method: "GET", path: "/" };
const POST = { method: "POST", path: "/", body: "work" };

function connect(server, options = { idleMs: 60_000 }) {
  const client = new HttpClient(new URL(server.url), options);
  return Object.assign(client, { [Symbol.dispose]: () => client.close() });
}

Deno.test("requests share one kept-alive connection", async () => {
  await using server = await scriptedServer(({ body }) => answer(200, body));
  using client = connect(server);
  for (const body of ["é", "x".repeat(1 << 20)]) {
    assert.equal((await requestText(client, { method: "POST", path: "/", body })).text, body);
  }
  assert.deepEqual(server.requests.map((request) => request.connection), [0, 0]);
});

Deno.test("an idle connection is closed before the server would", async () => {
  await using server = await scriptedServer(() => answer(200, ""));
  using client = connect(server, { idleMs: 20 });
  await requestText(client, GET);
  await until(() => server.sockets.size === 0);
  await requestText(client, GET);
  assert.deepEqual([server.requests[1].connection, client.retries], [1, 0]);
});

Deno.test("a request on a stale connection is sent once more, and counted", async () => {
  await using server = await scriptedServer((_, socket) =>
    [1, 3].includes(server.requests.length) ? answer(200, "ok") : socket.destroy()
  );
  using client = connect(server, { resendsAll: true });
  await requestText(client, POST);
  assert.equal((await requestText(client, POST)).text, "ok");
  assert.equal(client.retries, 1);
  await assert.rejects(requestText(client, POST));
  assert.deepEqual([client.retries, server.requests.length], [2, 5]);
});

Deno.test("unless asked to, the client sends a GET again but never a POST", async () => {
  await using server = await scriptedServer((_, socket) =>
    server.requests.length % 2 === 1 ? answer(200, "ok") : socket.destroy()
  );
  using client = connect(server);
  await requestText(client, GET);
  assert.equal((await requestText(client, GET)).text, "ok");
  await assert.rejects(requestText(client, POST), { code: "ESTALE" });
  assert.equal(server.requests.length, 4);
});

Deno.test("a connection that drops after the server took the request is not retried", async () => {
  await using server = await scriptedServer((_, socket) =>
    server.requests.length === 1 ? answer(200, "") : void setTimeout(() => socket.destroy(), 650)
  );
  using client = connect(server, { resendsAll: true });
  await requestText(client, POST);
  await assert.rejects(requestText(client, POST), /without an answer/);
  assert.equal(server.requests.length, 2);
});

Deno.test("a cut after the answer began is not retried", async () => {
  await using server = await scriptedServer((_, socket) =>
    server.requests.length === 1 ? answer(200, "") : socket.end(STREAM_HEAD + chunk("a"))
  );
  using client = connect(server);
  await requestText(client, GET);
  await assert.rejects(requestText(client, GET), /before the answer's end/);
  assert.equal(client.retries, 0);
});

Deno.test("a body without a length ends at the close", async () => {
  await using server = await scriptedServer((_, socket) =>
    socket.end("HTTP/1.0 200 OK\r\n\r\nall")
  );
  using client = connect(server);
  assert.equal((await requestText(client, GET)).text, "all");
});

Deno.test("an aborted request closes its connection and its handler hears no more", async () => {
  await using server = await scriptedServer(() => STREAM_HEAD + chunk("a") + chunk("b"));
  using client = connect(server);
  const heard = [];
  const exchange = client.request(GET, {
    onHead: () => {},
    onData: (
      bytes,
      start,
      end,
    ) => (heard.push(bytes.toString("utf8", start, end)), exchange.abort()),
    onEnd: () => heard.push("end"),
    onError: () => heard.push("error"),
  });
  await until(() => heard.length > 0 && server.sockets.size === 0);
  assert.deepEqual(heard, ["a"]);
});

Deno.test("a collected answer is bounded in time and size", async () => {
  await using server = await scriptedServer(({ path }) => path === "/" && answer(200, "12345"));
  using client = connect(server);
  await assert.rejects(requestText(client, GET, { maxBytes: 4 }), /exceeds 4 bytes/);
  await assert.rejects(requestText(client, { ...GET, path: "/x" }, { timeoutMs: 20 }), /no answer/);
});

Deno.test("a line break in a header or path is refused", async () => {
  await using server = await scriptedServer(() => answer(200, ""));
  using client = connect(server);
  await assert.rejects(requestText(client, { ...GET, headers: [["a", "b\r\nc: d"]] }), TypeError);
  await assert.rejects(requestText(client, { ...GET, path: "/ x\r\n" }), TypeError);
});
