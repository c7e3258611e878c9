// What listen() promises on both runtimes. Deno imports these checks; Bun runs this file.
import assert from "node:assert/strict";
import { connect } from "node:net";
import { Hono } from "hono";
import { listen } from "../../src/http/listen.ts";
import { Feed } from "../../src/run/watch/feed.ts";

const echo = new Hono().post("/", async (c) => c.text(await c.req.text()));

function endless(onAbort = () => {}, onCancel = () => {}) {
  return new Hono().get("/", (c) => {
    c.req.raw.signal.addEventListener("abort", onAbort);
    const start = (stream) => stream.enqueue(new TextEncoder().encode("first"));
    return new Response(new ReadableStream({ start, cancel: onCancel }));
  });
}

function get(port) {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  socket.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
  return socket;
}

const event = (socket, name) => new Promise((resolve) => socket.once(name, resolve));

export const checks = {
  async "port 0 takes a free port, and a port in use is named"() {
    const server = listen(echo, { port: 0 });
    assert.equal(await (await fetch(server.url, { method: "POST", body: "hi" })).text(), "hi");
    assert.throws(
      () => listen(echo, { port: server.port, portFlag: "--status-port" }),
      new RegExp(`port ${server.port} on 127.0.0.1 is in use.*--status-port`),
    );
    await server.close();
  },

  async "a body over the limit gets 413, with or without a length"() {
    const server = listen(echo, { port: 0, maxBodyBytes: 4 });
    for (const [text, status] of [["four", 200], ["fives", 413]]) {
      for (const body of [text, new Blob([text]).stream().pipeThrough(new TransformStream())]) {
        const response = await fetch(server.url, { method: "POST", body });
        assert.equal(response.status, status);
        assert.match(await response.text(), status === 200 ? /^four$/ : /limit of 4 bytes/);
      }
    }
    await server.close();
  },

  async "a client that leaves mid-stream aborts the request and cancels the stream"() {
    const [aborted, cancelled] = [Promise.withResolvers(), Promise.withResolvers()];
    const server = listen(endless(aborted.resolve, cancelled.resolve), { port: 0 });
    const socket = get(server.port);
    await event(socket, "data");
    socket.destroy();
    await Promise.all([aborted.promise, cancelled.promise]);
    await server.close();
  },

  async "a client that leaves before the answer aborts the request"() {
    const [arrived, aborted] = [Promise.withResolvers(), Promise.withResolvers()];
    const app = new Hono().get("/", async (c) => {
      c.req.raw.signal.addEventListener("abort", aborted.resolve);
      arrived.resolve();
      await aborted.promise;
      return c.text("late");
    });
    const server = listen(app, { port: 0 });
    const socket = get(server.port);
    await arrived.promise;
    socket.destroy();
    await aborted.promise;
    await server.close();
  },

  async "a client that stops reading misses events, which do not pile up"() {
    const [feed, status] = [new Feed(), { recent: {}, padding: "x".repeat(50_000) }];
    const server = listen({ fetch: () => feed.open(status) }, { port: 0 });
    const socket = get(server.port);
    await event(socket, "data");
    socket.pause();
    for (let sent = 0; feed.dropped === 0; sent++) {
      assert.ok(sent < 2000, "100 MB are not taken for a stalled client");
      feed.input.receive(status);
      await new Promise((resolve) => setImmediate(resolve));
    }
    socket.destroy();
    await server.close();
  },

  async "closing cuts a stream that outlasts the grace"() {
    const server = listen(endless(), { port: 0 });
    const socket = get(server.port);
    await event(socket, "data");
    await Promise.all([server.close(10), event(socket, "close")]);
  },

  async "closing lets an answer in progress end"() {
    const [arrived, release] = [Promise.withResolvers(), Promise.withResolvers()];
    const app = new Hono().get("/", (c) => (arrived.resolve(), release.promise.then(c.text)));
    const server = listen(app, { port: 0 });
    const response = fetch(server.url).then((answer) => answer.text());
    await arrived.promise;
    const closed = server.close(60_000);
    release.resolve("whole");
    assert.equal(await response, "whole");
    await closed;
  },
};

if (import.meta.main) {
  for (const [name, check] of Object.entries(checks)) {
    await check();
    console.log(name);
  }
}
