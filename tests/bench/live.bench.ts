// What the live client costs: memory for many streams, CPU for each token, and punctuality.
// Peers are measured when AIPERF_BIN names AIPerf's executable and BLIS_DIR a built BLIS checkout.
import { spreadOf } from "../../src/summary/figures.ts";
import { BINARY, scratch } from "../e2e/binary.ts";
import { aiperf, blisObserve } from "./live_peers.ts";
import { runBeside, startListening } from "./processes.ts";
import { target } from "./measure.ts";

using folder = scratch();

async function tokenServer(tickMs: number) {
  const server = await startListening([
    process.execPath,
    `${import.meta.dir}/token_server.ts`,
    tickMs,
  ]);
  return { ...server, stats: async () => await (await fetch(`${server.url}/stats`)).json() };
}

const lengths = (prompt: number, output: number) =>
  `--prompt-tokens ${prompt} --prompt-tokens-stdev 0 --output-tokens ${output} --output-tokens-stdev 0`
    .split(" ");
const observe = (url: string, ...flags) => [
  ...[BINARY, "observe", "--server-url", url, "--trace-output", folder.path("out")],
  ...flags,
];
const allAtOnce = (url: string, streams: number, tokens: number, prompt = 16) =>
  observe(url, "--concurrency", streams, "--num-requests", streams, ...lengths(prompt, tokens));
const lagOf = ({ stdout }) => JSON.parse(stdout).health.find(({ name }) => name === "dispatch_lag");

async function manyStreams() {
  using server = await tokenServer(500);
  const { stdout, peakMiB } = await runBeside(allAtOnce(server.url, 10_000, 30, 512));
  target(
    "streams open at once, by the server's count",
    (await server.stats()).peakStreams,
    { atLeast: 10_000 },
  );
  target("of which completed", JSON.parse(stdout).completed_requests, { atLeast: 10_000 });
  target("their peak memory, MiB", peakMiB, { atMost: 500 });
}

async function cpuPerToken() {
  const [streams, short, long] = [400, 20, 520];
  using server = await tokenServer(20);
  const { url } = server;
  // The difference between a long run and a short one leaves out each client's start-up.
  async function microseconds(
    name: string,
    launch: (tokens: number) => { command?; env? } | undefined,
  ) {
    if (!launch(short)?.command) {
      return console.log(`skip ${name}`);
    }
    const cpuUs = [];
    for (const tokens of [short, long]) {
      const { command, env } = launch(tokens);
      cpuUs.push((await runBeside(command, env)).cpuUs);
      if ((await server.stats()).tokens < streams * tokens) {
        throw new Error(`${name} left tokens unread`);
      }
    }
    const each = (cpuUs[1] - cpuUs[0]) / (streams * (long - short));
    console.log(`${name}: ${each.toFixed(1)} µs of CPU a token`);
    return each;
  }
  const bare = await microseconds("bare socket reader", (tokens) => ({
    command: [process.execPath, `${import.meta.dir}/bare_reader.ts`, url, streams, tokens],
  }));
  const ours = await microseconds(
    "replay",
    (tokens) => ({ command: allAtOnce(url, streams, tokens) }),
  );
  target("CPU a token, over the bare reader's", ours / bare, { atMost: 1.3 });
  await microseconds(
    "blis observe (BLIS_DIR)",
    (tokens) => ({ command: blisObserve(url, streams, tokens, folder.root) }),
  );
  const peer = await microseconds(
    "AIPerf (AIPERF_BIN)",
    (output_length) =>
      aiperf(
        url,
        Array(streams).fill({ timestamp: 0, text_input: "the", output_length }),
        folder.root,
      ),
  );
  if (peer) target("CPU a token, over AIPerf's", ours / peer, { atMost: 0.2 });
}

/**
 * Runs a command beside a loop that only sleeps, whose lateness is the machine's own. The loop keeps
 * a schedule of 500 deadlines a second, so that a stall counts for each one it delays, as in a run.
 */
async function besideIdleTimer(command) {
  let running = true;
  const ended = runBeside(command).finally(() => running = false);
  const lateMs = [];
  for (let dueMs = performance.now(); running; dueMs += 2) {
    while (performance.now() < dueMs) {
      await new Promise((resolve) => setTimeout(resolve, Math.max(1, dueMs - performance.now())));
    }
    lateMs.push(performance.now() - dueMs);
  }
  return { lag: lagOf(await ended), idleMs: spreadOf(Float64Array.from(lateMs)).percentile(99) };
}

async function dispatchLag() {
  using server = await tokenServer(10);
  const busy = observe(server.url, "--rate", 500, "--duration", "20s", ...lengths(512, 10));
  const { lag, idleMs } = await besideIdleTimer(busy);
  console.log(
    `500 requests a second: lag p50 ${lag.p50_ms} ms, p99 ${lag.p99_ms} ms; idle timer p99 ${
      idleMs.toFixed(3)
    } ms`,
  );
  target("p99 dispatch lag beyond an idle timer's, ms", lag.p99_ms - idleMs, { atMost: 1 });
  const long = await runBeside(
    observe(server.url, "--rate", 20, "--arrival", "fixed", ...lengths(100_000, 10)),
  );
  target("median time to build a 100,000-token prompt, ms", lagOf(long).p50_ms, { atMost: 5 });
}

await manyStreams();
await cpuPerToken();
await dispatchLag();
