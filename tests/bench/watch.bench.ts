// Watching and steering must neither disturb a run's timing nor lose a row.
import { execFileSync, spawn } from "node:child_process";
import { statSync } from "node:fs";
import process from "node:process";
import { csvRows } from "../e2e/background.ts";
import { BINARY, scratch } from "../e2e/binary.ts";
import { startSteered } from "../e2e/steered.ts";
import { measure, show, target } from "./measure.ts";
import { chatsAgainst, fastServer, openFeed, percentile, stop, summaryAtEnd } from "./status.ts";

using folder = scratch();
await using server = await fastServer();
const chats = chatsAgainst(server, folder);
const flood = [...chats, "--concurrent-sessions", 128];
const out = folder.path("out");

/** The answer comes after the effect, so the round trip bounds the delay from above. */
async function stopUnderFlood() {
  const files = ["--trace-output", out, "--record-itl", "--event-log", folder.path("log")];
  const delaysMs = [];
  for (let trial = 0; trial < 5; trial++) {
    await using run = await startSteered([...flood, ...files]);
    await run.reaches((status) => status.progress.elapsed_s > 2);
    const startMs = performance.now();
    await run.call("POST", "stop");
    delaysMs.push(performance.now() - startMs);
    const { responses_per_sec } = await summaryAtEnd(run);
    console.log(
      `stop at ${Math.round(responses_per_sec)} requests/s: ${delaysMs[trial].toFixed(1)} ms`,
    );
  }
  target("ms for a stop under a flood, worst of 5", Math.max(...delaysMs), { atMost: 100 });
}

/** The trace is a pipe whose reader stands still until the run has been held back. */
async function slowDiskAndStalledBrowser() {
  const [pipe, copy] = [folder.path("slow.csv"), folder.path("copy.csv")];
  execFileSync("mkfifo", [pipe]);
  const disk = spawn("sh", ["-c", 'exec cat "$0" > "$1"', pipe, copy]);
  const copied = new Promise((resolve) => disk.on("exit", resolve));
  using _ = { [Symbol.dispose]: () => disk.kill("SIGKILL") };
  await using run = await startSteered([...flood, "--trace-output", pipe]);
  const browser = openFeed(run, { stalled: true });
  const backpressure = ({ health }) => health.find(({ name }) => name === "backpressure");
  disk.kill("SIGSTOP");
  await run.reaches((status) => backpressure(status).held_ms > 1000);
  const held = await run.status();
  await Bun.sleep(1000);
  const leaked = (await run.status()).total_requests - held.total_requests;
  disk.kill("SIGCONT");
  await run.reaches((status) => status.total_requests > held.total_requests + 2000);
  const summary = await stop(run);
  await copied;
  browser.destroy();
  const rows = csvRows(copy).filter((row) => row.status === "ok");
  const lost = summary.completed_requests - new Set(rows.map((row) => row.request_id)).size;
  console.log(`slow disk: ${rows.length} rows, held back for ${backpressure(summary).held_ms} ms`);
  target("rows lost to a slow disk and a stalled browser", Math.abs(lost), { atMost: 0 });
  target("requests sent while the disk stood still", leaked, { atMost: 0 });
}

/** One run, with the dashboard opened and closed in turns, so that both meet the same noise. */
async function dashboardLag() {
  const pace = ["--session-rate", 50, "--arrival", "poisson"];
  await using run = await startSteered([...chats, ...pace, "--trace-output", out]);
  await Bun.sleep(3000);
  const turns = [];
  for (let turn = 0; turn < 80; turn++) {
    const isOpen = turn % 2 === 1;
    const fromUs = Date.now() * 1000;
    if (isOpen) await (await fetch(run.url)).text();
    const feed = isOpen ? openFeed(run) : undefined;
    await Bun.sleep(1000);
    feed?.destroy();
    turns.push({ isOpen, fromUs, toUs: Date.now() * 1000 });
  }
  await stop(run);
  const rows = csvRows(`${out}.csv`).filter((row) => row.status === "ok");
  const offsetUs = (row) => row.send_time_us - row.arrival_time_us;
  const epochUs = Math.min(...rows.map(offsetUs));
  const [closedMs, openMs] = [false, true].map((wanted) => {
    const during = ({ send_time_us: us }) =>
      turns.some(({ isOpen, fromUs, toUs }) => isOpen === wanted && us >= fromUs && us < toUs);
    return percentile(rows.filter(during).map((row) => (offsetUs(row) - epochUs) / 1000), 99);
  });
  console.log(
    `p99 dispatch lag at 250 requests/s: ${closedMs} ms, and ${openMs} ms with a dashboard`,
  );
  target("ms that a dashboard adds to p99 dispatch lag", openMs - closedMs, { atMost: 0.5 });
}

function millionRequestReport() {
  const workload = ["--rounds", 5, "--num-requests", 1e6, "--rate", 1, "--output-tokens", 100];
  measure([BINARY, "run", ...workload, "--session-mode", "closed-loop", "--trace-output", out]);
  const page = folder.path("report.html");
  show("report on 1,000,000 requests", measure([BINARY, "report", out, "--output", page]));
  target("MB of that report", statSync(page).size / 1e6, { atMost: 5 });
}

const parts = [stopUnderFlood, slowDiskAndStalledBrowser, dashboardLag, millionRequestReport];
for (const part of parts) if (part.name.includes(process.argv[2] ?? "")) await part();
