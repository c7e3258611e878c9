import { setImmediate as nextTurn } from "node:timers/promises";
import { Hono } from "hono";
import { PROGRAM_DEFAULTS } from "../../src/routing/program_scheduler.ts";
import { RecordingProxy } from "../../src/proxy/proxy.ts";
import { answer, scriptedServer, stream } from "../live/scripted_server.ts";

export const DELTA = { choices: [{ delta: { content: "Hello" } }] };
export const FINISH = { choices: [{ delta: {}, finish_reason: "stop" }] };
export const usage = (prompt_tokens) => ({
  choices: [],
  usage: { prompt_tokens, completion_tokens: 2 },
});
export const reply = (tokens = 30) => stream(DELTA, FINISH, usage(tokens), "[DONE]");
export const ASK = { model: "m", stream: true, messages: [{ role: "user", content: "Hi" }] };

/** A backend that answers completions by `script`, and other routes from `pages`. */
export async function backend(script = () => reply(), pages = {}) {
  const server = await scriptedServer((request, socket) =>
    /(completions|responses|messages)\/?(\?|$)/.test(request.path)
      ? script(request, socket)
      : pages[request.path] ?? answer(404, "none", "text/plain")
  );
  return { ...server, pages, completions: () => server.requests.filter(({ body }) => body.model) };
}

export async function setUp(
  backends,
  { programs = {}, access = { host: "127.0.0.1" }, ...options } = {},
) {
  const rows = [];
  const warnings = [];
  const clock = { epochUs: 1e15, us: 0, nowUs: () => clock.us };
  const proxy = await RecordingProxy.open({
    backends: backends.map(({ url }) => new URL(url)),
    programs: { ...PROGRAM_DEFAULTS, intervalUs: 5000, ...programs },
    idleTimeoutUs: 1e9,
    maxIdleSessions: 100,
    hashBlockTokens: 16,
    askUsage: true,
    maxOpenRequests: 100,
    clock,
    warn: (message) => warnings.push(message),
    onRow: (row) => rows.push(row),
    ...options,
  });
  const app = proxy.app({
    access,
    status: new Hono().get("/api/status", (context) => context.text("ours")),
    metrics: () => [],
  });
  const post = (path, body, init?) =>
    app.request(path, { method: "POST", body: JSON.stringify(body), ...init });
  const chat = (body?, init?) => post("/v1/chat/completions", { ...ASK, ...body }, init);
  return {
    app,
    rows: () => nextTurn(rows),
    warnings,
    clock,
    post,
    chat,
    said: async (body?, init?) => (await chat(body, init)).text(),
    get: async (path) => (await app.request(path)).json(),
    notes: () => proxy.notes(),
    subject: proxy.subject,
    close: (drainMs) => proxy.close(drainMs),
    [Symbol.asyncDispose]: () => proxy.close(0),
  };
}
