// Live runs against servers as they are: each API, a short context, and the far side of a proxy.
import assert from "node:assert/strict";
import { connect } from "node:net";
import { certificate, HAS_OPENSSL } from "../http/certificate.ts";
import { answer, inferenceServer, scriptedServer } from "../live/scripted_server.ts";
import { csvRows, start, startServe, summaryOf } from "./background.ts";
import { scratch } from "./binary.ts";

const FEW = ["--concurrency", 2, "--num-requests", 4, "--prompt-tokens", 30, "--output-tokens", 4];

/** A forward proxy that reaches one server, and only for `me:sesame`. */
function egressProxy(server) {
  const { host, port } = new URL(server.url);
  return scriptedServer(({ method, path, headers, body }, socket) => {
    if (headers["proxy-authorization"] !== `Basic ${btoa("me:sesame")}`) return answer(407, "");
    if (!path.includes(host)) return answer(502, "");
    const onward = connect(Number(port), "127.0.0.1").on("error", () => socket.destroy());
    socket.setMaxListeners(0).on("close", () => onward.destroy());
    onward.pipe(socket);
    if (method === "CONNECT") {
      socket.removeAllListeners("data").pipe(onward);
      return "HTTP/1.1 200 OK\r\n\r\n";
    }
    const text = body && JSON.stringify(body);
    const route = path.slice(server.url.length);
    onward.write(`${method} ${route} HTTP/1.1\r\ncontent-length: ${text.length}\r\n\r\n${text}`);
  });
}

Deno.test("a chat through each API has its lengths and its cache hits, streamed or not", async () => {
  using folder = scratch();
  await using server = await startServe();
  const rows = "session_id,round_index,arrival_time_us,input_tokens,output_tokens,streaming\n" +
    "a,0,0,200,6,true\na,1,0,50,5,false\na,2,0,50,4,true\n";
  const trace = folder.write("chat.csv", rows);
  const chat = ["--session-mode", "closed-loop", "--session-context-growth", "accumulate"];
  await Promise.all(["chat/completions", "responses", "messages"].map(async (route, at) => {
    const out = folder.path(`${at}.csv`);
    await summaryOf([
      trace,
      ...chat,
      "--server-url",
      `${server.url}/v1/${route}`,
      "--trace-output",
      out,
    ]);
    assert.deepEqual(
      csvRows(out).map((row) => [
        row.server_input_tokens,
        row.output_tokens,
        row.cached_tokens >= 192,
        row.first_chunk_time_us > 0,
      ]),
      [[200, 6, false, true], [256, 5, true, false], [311, 4, true, true]],
      route,
    );
  }));
});

Deno.test("observe keeps its default lengths within the server's context", async () => {
  await using server = await startServe("--max-model-len", 64);
  const summary = await summaryOf([
    "observe",
    "--server-url",
    server.url,
    "--concurrency",
    30,
    "--num-requests",
    30,
  ]);
  assert.equal(summary.completed_requests, 30);
});

Deno.test("rows of a model that is not listed are named, unless --model decides", async () => {
  using folder = scratch();
  await using server = await inferenceServer();
  const rows =
    "arrival_time_us,input_tokens,output_tokens,model\n0,9,1,m\n0,9,1,lora\n0,9,1,lora\n";
  const named = async (...flags) =>
    (await summaryOf([folder.write("t.csv", rows), "--server-url", server.url, ...flags]))
      .warnings.filter((text) => text.includes("lora"));
  assert.match((await named()).join(), /^2 rows name a model .* \("lora"\), and go to "m"/);
  assert.deepEqual(await named("--model", "m"), []);
});

for (const scheme of ["http", "https"]) {
  Deno.test({
    name: `${scheme} goes through --proxy-url, and never through a proxy variable`,
    ignore: scheme === "https" && !HAS_OPENSSL,
    async fn() {
      using folder = scratch();
      const made = scheme === "https" ? certificate(folder) : undefined;
      const server = await inferenceServer(undefined, { tls: made?.tls });
      await using proxy = await egressProxy(server);
      const as = (password) => proxy.url.replace("//", `//me:${password}@`);
      const args = [
        "observe",
        "--server-url",
        server.url,
        ...FEW,
        ...(made ? ["--ca-file", made.certPath] : []),
      ];
      {
        await using _open = server;
        const { stderr } = await start([...args, "--proxy-url", as("guess")]).ended;
        assert.match(stderr, /through the proxy http:\/\/127\S+: .*HTTP 407/);
        assert.deepEqual([server.requests.length, stderr.includes("guess")], [0, false]);
        assert.equal(
          (await summaryOf([...args, "--proxy-url", as("sesame")])).completed_requests,
          4,
        );
      }
      const asked = proxy.requests.length;
      const { stderr } = await start(args, { env: { ALL_PROXY: as("sesame") } }).ended;
      assert.match(stderr, /refused.*ALL_PROXY is not obeyed.*--proxy-url/);
      assert.equal(proxy.requests.length, asked);
    },
  });
}
