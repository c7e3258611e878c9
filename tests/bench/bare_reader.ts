// The least that a client can do: read one of Bun's sockets and parse each event.
// `bare_reader.ts URL STREAMS TOKENS [CERT]`
const [url, streams, tokens, cert] = process.argv.slice(2);
const body = JSON.stringify({ prompt: "a", stream: true, max_tokens: Number(tokens) });
const request = `POST /v1/completions HTTP/1.1\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
const tls = cert && { ca: await Bun.file(cert).text() };
let chars = 0;
let open = Number(streams);

const socket = {
  open: (socket) => socket.write(request),
  data(socket, bytes) {
    let rest = socket.data.rest + bytes.toString();
    for (let end; (end = rest.indexOf("\n\n")) >= 0; rest = rest.slice(end + 2)) {
      const data = rest.slice(rest.indexOf("data: ") + 6, end);
      if (data !== "[DONE]") chars += JSON.parse(data).choices[0]?.text.length ?? 0;
      else if (--open === 0) process.exit(chars === 4 * streams * tokens ? 0 : 1);
    }
    socket.data.rest = rest;
  },
};
for (let stream = 0; stream < streams; stream++) {
  Bun.connect({
    hostname: "127.0.0.1",
    port: Number(new URL(url).port),
    tls,
    data: { rest: "" },
    socket,
  });
}
