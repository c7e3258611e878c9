// What --router tr gains and costs: in the simulator, and live through the proxy.
import { startServe, startServer, summaryOf } from "../e2e/background.ts";
import { replay, replayJson, scratch } from "../e2e/binary.ts";
import { target } from "./measure.ts";

const words = (text) => text.split(" ");
const AGENTS = words("--rounds 20 --num-requests 1920");
const LOOP = words("--session-mode closed-loop --concurrent-sessions 96");

function report(what, summary) {
  if (summary.completed_requests !== 1920) throw new Error(`${what}: not every request completed`);
  const seconds = (ms) => (ms / 1000).toFixed(2).padStart(7);
  console.log(
    `${what.padEnd(46)} ${summary.responses_per_sec.toFixed(2).padStart(6)} req/s, ` +
      `hits ${(100 * summary.cache_hit_rate).toFixed(0).padStart(2)} %, ` +
      `TTFT p50 ${seconds(summary.ttft_p50_ms)} s, p99 ${seconds(summary.ttft_p99_ms)} s, ` +
      `session p99 ${seconds(summary.sessions.duration_p99_ms)} s`,
  );
  return summary.responses_per_sec;
}

function simulate(what, flags, router) {
  const args = [
    "run",
    ...AGENTS,
    ...LOOP,
    "--num-instances",
    2,
    ...words(`${flags} --router ${router}`),
  ];
  return report(`${what}, ${router}`, replayJson(args));
}

function gain(what, flags, tr = "tr") {
  const plain = simulate(what, flags, "default");
  return simulate(what, flags, tr) / plain;
}

const LONG = "--prefix-tokens 2000 --prompt-tokens 1000 --output-tokens 200";
target("tr over default, simulated", gain("overfull", LONG), { atLeast: 1.5 });
simulate("overfull", LONG, "tr --use-acting-token-decay");
simulate("overfull", LONG, "tr --scheduler-interval 1");
const roomy = gain("room for all", `${LONG} --total-kv-blocks 100000`);
target("% between them with room for all", 100 * Math.abs(roomy - 1), { atMost: 5 });
gain("long replies", "--prompt-tokens 500 --output-tokens 500 --total-kv-blocks 20000");
gain("long tool calls", `${LONG} --think-time-ms 20000`);
simulate("long tool calls", `${LONG} --think-time-ms 20000`, "tr --use-acting-token-decay");

// Smaller and quicker agents, so that the live runs take a minute and a half.
const SHORT = "--prompt-tokens 200 --output-tokens 16 --think-time-ms 100";
const CACHE = "--total-kv-blocks 4000";
const QUICK_TR = "tr --scheduler-interval 0.5";
gain("small", `${SHORT} ${CACHE}`, QUICK_TR);

using folder = scratch();
const trace = folder.path("agents.csv");
replay(["generate", ...AGENTS, ...words(SHORT), "--trace-output", trace]);

async function live(router) {
  await using one = await startServe(...words(CACHE));
  await using two = await startServe(...words(CACHE));
  const flags = words(`--backends ${one.url},${two.url} --router ${router}`);
  await using proxy = await startServer("proxy", ...flags);
  const summary = await summaryOf([trace, ...LOOP, "--server-url", proxy.url, "--program-id"]);
  return report(`small, live, ${router}`, summary);
}

target("tr over default, live", await live(QUICK_TR) / await live("default"), { atLeast: 1.5 });
