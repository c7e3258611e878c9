// What the proxy adds to the time to first token, and how many streams it holds.
import { readFileSync } from "node:fs";
import process from "node:process";
import { spreadOf } from "../../src/summary/figures.ts";
import { HttpClient } from "../../src/http/client.ts";
import { csvRows, startServer, summaryOf } from "../e2e/background.ts";
import { scratch } from "../e2e/binary.ts";
import { target } from "./measure.ts";
import { startListening } from "./processes.ts";

const STREAMS = 2000;

const startBackend = (script, ...args) =>
  startListening([process.execPath, `${import.meta.dirname}/${script}`, ...args]);

function ttftMs(client, body) {
  return new Promise((resolve, reject) => {
    const startMs = performance.now();
    let firstMs;
    client.request({ method: "POST", path: "/v1/chat/completions", body }, {
      onHead: (status) => status === 200 || reject(new Error(`HTTP ${status}`)),
      onData: () => firstMs ??= performance.now() - startMs,
      onEnd: () => resolve(firstMs),
      onError: reject,
    });
  });
}

/** Sends each request both ways in turn, so that a change in the machine's load hits both. */
async function addedMs(clients, tokens, requests) {
  const samples = clients.map(() => new Float64Array(requests));
  for (let at = 0; at < requests; at++) {
    const messages = [{ role: "user", content: `${at}${" the".repeat(tokens)}` }];
    const body = Buffer.from(JSON.stringify({ model: "bench", stream: true, messages }));
    for (const [way, client] of clients.entries()) {
      samples[way][at] = await ttftMs(client, body);
      await Bun.sleep(tokens / 10_000);
    }
  }
  const [direct, proxied] = samples.map((times) => spreadOf(times).percentile(50));
  console.log(
    `median TTFT, ${tokens} prompt tokens: ${direct.toFixed(2)} ms direct, ${
      proxied.toFixed(2)
    } ms proxied`,
  );
  return proxied - direct;
}

using folder = scratch();
{
  using backend = await startBackend("instant_server.ts");
  const flags = ["--backends", backend.url, "--trace-output", folder.path("ttft")];
  await using proxy = await startServer("proxy", ...flags);
  const clients = [backend, proxy].map(({ url }) => new HttpClient(new URL(url)));
  target("ms added to median TTFT", await addedMs(clients, 1000, 1500), { atMost: 1 });
  await addedMs(clients, 10_000, 300);
  await addedMs(clients, 100_000, 100);
  clients.forEach((client) => client.close());
}
{
  // Each stream lasts 10 s, at ten tokens a second, and all start within 4 s.
  using backend = await startBackend("token_server.ts", 100);
  const flags = ["--backends", backend.url, "--trace-output", folder.path("streams")];
  await using proxy = await startServer("proxy", ...flags);
  const rows = Array.from({ length: STREAMS }, (_, at) => `${at * 2000},500,100\n`).join("");
  const trace = folder.write("load.csv", `arrival_time_us,input_tokens,output_tokens\n${rows}`);
  const summary = await summaryOf([trace, "--server-url", proxy.url, "--tokens-per-word", 1]);
  const { peakStreams } = await (await fetch(`${backend.url}/stats`)).json();
  const peakKib = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${proxy.child.pid}/status`, "utf8"))[1];
  proxy.child.kill("SIGTERM");
  await proxy.ended;
  const recorded = csvRows(folder.path("streams.csv"))
    .filter((row) => row.status === "ok" && row.output_tokens === 100);
  console.log(`the proxy's peak memory: ${Math.round(peakKib / 1024)} MiB`);
  target("streams open at once, counted by the backend", peakStreams, { atLeast: STREAMS });
  target("streams completed", summary.completed_requests, { atLeast: STREAMS });
  target("streams recorded", recorded.length, { atLeast: STREAMS });
}
