import assert from "node:assert/strict";
import { hostname } from "node:os";
import { Hono } from "hono";
import { guard } from "../../src/http/guard.ts";

/** The status that a guarded app answers with. No socket is opened. */
async function answer(access, headers, method = "POST") {
  const app = new Hono().use(guard(access)).all("/", (c) => c.text("in"));
  return (await app.request("/", { method, headers: { host: "localhost:9", ...headers } })).status;
}

const LOCAL = { host: "127.0.0.1" };
const OPEN = { host: "0.0.0.0", token: "s3:cret" };
const authorization = "Bearer s3:cret";

Deno.test("on loopback only loopback names are accepted, at any port", async () => {
  for (const host of ["localhost", "LOCALHOST:1234", "127.0.0.1:9", "[::1]:9"]) {
    assert.equal(await answer(LOCAL, { host }, "GET"), 200, host);
  }
  for (const host of ["other.example", "localhost.example:9", "192.0.2.1:9", ""]) {
    assert.equal(await answer(LOCAL, { host }, "GET"), 403, host);
  }
});

Deno.test("on another address, addresses and the machine's name are accepted too", async () => {
  for (const host of ["192.0.2.1:9", "[2001:db8::1]:9", `${hostname()}:9`]) {
    assert.equal(await answer(OPEN, { host, authorization }), 200, host);
  }
  assert.equal(await answer(OPEN, { host: "other.example", authorization }), 403);
});

Deno.test("commands are taken from the page itself and from scripts, not other sites", async () => {
  assert.equal(await answer(LOCAL, {}), 200);
  assert.equal(await answer(LOCAL, { origin: "http://localhost:9" }), 200);
  for (const origin of ["http://other.example", "http://localhost:10", "null"]) {
    assert.equal(await answer(LOCAL, { origin }), 403, origin);
  }
  assert.equal(await answer(LOCAL, { "sec-fetch-site": "cross-site" }, "PATCH"), 403);
  assert.equal(await answer(LOCAL, { "sec-fetch-site": "cross-site" }, "GET"), 200);
});

Deno.test("the token is taken as a bearer token or a password, and nothing else is", async () => {
  assert.equal(await answer(OPEN, { authorization }), 200);
  assert.equal(await answer(OPEN, { authorization: `Basic ${btoa("anyone:s3:cret")}` }), 200);
  assert.equal(await answer(OPEN, {}, "GET"), 401);
  for (const authorization of ["Bearer s3", "s3:cret", "Basic !!", `Basic ${btoa("s3:cret")}`]) {
    assert.equal(await answer(OPEN, { authorization }), 401, authorization);
  }
});
