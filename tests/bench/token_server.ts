// A server that costs next to nothing a token, for measuring clients. Run by Bun:
// `token_server.ts TICK_MS [KEY CERT]` prints its URL. Each stream gets a token every tick, the
// streams spread over the tick's length. GET /stats gives, and resets, the tokens sent and the most
// streams open.
const tickMs = Number(process.argv[2]);
const [key, cert] = process.argv.slice(3).map((path) => Bun.file(path));
const SLICE_MS = Math.min(tickMs, 5);
const slices = Array.from({ length: Math.round(tickMs / SLICE_MS) }, () => new Set());
let stats = { tokens: 0, peakStreams: 0 };
let open = 0;
let accepted = 0;

const frame = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
const envelope = (choices, usage) =>
  JSON.stringify({
    id: "cmpl-0123456789abcdef0123456789abcdef",
    object: "text_completion",
    created: 1766200000,
    model: "bench",
    choices,
    usage,
  });
const choice = (finish_reason) => ({ index: 0, text: " the", logprobs: null, finish_reason });
const TOKEN = Buffer.from(frame(`data: ${envelope([choice(null)])}\n\n`));

function answer(socket, text) {
  socket.write(
    `HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: ${text.length}\r\n\r\n${text}`,
  );
}

function serve(socket, path, body) {
  if (path === "/stats") {
    answer(socket, JSON.stringify(stats));
    return stats = { tokens: 0, peakStreams: 0 };
  }
  if (!path.endsWith("/completions")) return answer(socket, '{"data":[{"id":"bench"}]}');
  const { prompt, max_tokens: left, stream } = JSON.parse(body);
  const prompt_tokens = String(prompt).split(" ").length;
  const usage = { prompt_tokens, completion_tokens: left, total_tokens: prompt_tokens + left };
  if (!stream) return answer(socket, envelope([choice("length")], usage));
  socket.write(
    "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n",
  );
  Object.assign(socket.data, { left, usage, slice: slices[accepted++ % slices.length] });
  socket.data.slice.add(socket);
  stats.peakStreams = Math.max(stats.peakStreams, ++open);
}

function forget(socket) {
  if (socket.data.slice?.delete(socket)) open--;
}

const { port } = Bun.listen({
  hostname: "127.0.0.1",
  port: 0,
  tls: key && { key, cert },
  socket: {
    open: (socket) => void (socket.data = { text: "" }),
    close: forget,
    data(socket, bytes) {
      const text = socket.data.text += bytes.toString("latin1");
      const start = text.indexOf("\r\n\r\n") + 4;
      const length = Number(/content-length: (\d+)/i.exec(text.slice(0, start))?.[1] ?? 0);
      if (start < 4 || text.length < start + length) return;
      socket.data.text = "";
      serve(socket, text.split(" ", 2)[1], text.slice(start));
    },
  },
});

let turn = 0;
setInterval(() => {
  for (const socket of slices[turn++ % slices.length]) {
    stats.tokens++;
    if (--socket.data.left > 0) socket.write(TOKEN);
    else {
      const events = [envelope([choice("length")]), envelope([], socket.data.usage), "[DONE]"];
      socket.write(`${events.map((data) => frame(`data: ${data}\n\n`)).join("")}0\r\n\r\n`);
      forget(socket);
    }
  }
}, SLICE_MS);
console.log(`http${key ? "s" : ""}://127.0.0.1:${port}`);
// It stops by itself if its benchmark dies.
setTimeout(() => process.exit(1), 900_000);
