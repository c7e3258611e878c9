// A loopback server that answers with exactly the bytes a test gives it.
import { Buffer } from "node:buffer";
import { createServer } from "node:net";
import { createServer as createTlsServer } from "node:tls";

export const STREAM_HEAD =
  "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n";
export const LAST_CHUNK = "0\r\n\r\n";

export const chunk = (text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`;
export const event = (data) =>
  `data: ${typeof data === "string" ? data : JSON.stringify(data)}\n\n`;

/** A whole streamed answer. */
export const stream = (...events) =>
  STREAM_HEAD + events.map(event).map(chunk).join("") + LAST_CHUNK;

/** A whole answer of known length. */
export function answer(status, body, type = "application/json") {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  const length = Buffer.byteLength(text);
  return `HTTP/1.1 ${status} X\r\ncontent-type: ${type}\r\ncontent-length: ${length}\r\n\r\n${text}`;
}

/** Calls `script(request, socket)` for each request, and sends what it returns, if a string. */
export async function scriptedServer(script, tls?) {
  const sockets = new Set();
  const requests = [];
  let connections = 0;
  const accept = (socket) => {
    const connection = connections++;
    let pending = Buffer.alloc(0);
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    socket.on("data", async (bytes) => {
      pending = Buffer.concat([pending, bytes]);
      const headEnd = pending.indexOf("\r\n\r\n");
      if (headEnd < 0) return;
      const [first, ...lines] = pending.toString("latin1", 0, headEnd).split("\r\n");
      const headers = Object.fromEntries(lines.map((line) => line.split(/: (.*)/, 2)));
      if (pending.length < headEnd + 4 + Number(headers["content-length"] ?? 0)) return;
      const [method, path] = first.split(" ");
      const text = pending.toString("utf8", headEnd + 4);
      pending = Buffer.alloc(0);
      const body = text.startsWith("{") ? JSON.parse(text) : text;
      const request = { method, path, headers, body, connection };
      requests.push(request);
      const reply = await script(request, socket);
      if (typeof reply === "string") socket.write(reply);
    });
  };
  const server = tls ? createTlsServer(tls, accept) : createServer(accept);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`,
    requests,
    sockets,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

/** Waits until a condition holds, however slow the machine is. */
export async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries > 6000) throw new Error(`never true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** A good answer to a completion request, in which a space begins each token. */
export function completion({ body }, word = " yes") {
  const prompt = body.prompt ?? body.messages.map(({ content }) => content).join("");
  const usage = { prompt_tokens: prompt.split(" ").length - 1, completion_tokens: body.max_tokens };
  const whole = {
    choices: [{ text: word.repeat(body.max_tokens), finish_reason: "length" }],
    usage,
  };
  if (!body.stream) return answer(200, whole);
  const tokens = Array(body.max_tokens).fill({ choices: [{ text: word }] });
  return stream(...tokens, { choices: [{ finish_reason: "length" }], usage }, "[DONE]");
}

/** Lists a model and has no tokenizer. `script` answers completions, which are kept in `calls`. */
export async function inferenceServer(
  script = (request) => completion(request),
  { model = "m", metrics, tls } = {},
) {
  const calls = [];
  const server = await scriptedServer((request, socket) => {
    if (request.path === "/v1/models") return answer(200, { data: [{ id: model }] });
    if (request.path === "/metrics" && metrics) return answer(200, metrics(), "text/plain");
    if (!request.path.endsWith("/completions")) return answer(404, "");
    if (request.headers["x-request-id"]?.startsWith("probe-")) return completion(request);
    calls.push(request);
    return script(request, socket);
  }, tls);
  return { ...server, calls };
}
