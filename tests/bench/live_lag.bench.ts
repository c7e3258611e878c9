// How punctually the live client sends.
import { spreadOf } from "../../src/summary/figures.ts";
import { scratch } from "../e2e/binary.ts";
import { lengths, observe, tokenServer } from "./live_rig.ts";
import { target } from "./measure.ts";
import { runBeside } from "./processes.ts";

using folder = scratch();

const lagOf = ({ stdout }) => JSON.parse(stdout).health.find(({ name }) => name === "dispatch_lag");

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
  const busy = observe(folder, server.url, "--rate", 500, "--duration", "20s", ...lengths(512, 10));
  const { lag, idleMs } = await besideIdleTimer(busy);
  console.log(
    `500 requests a second: lag p50 ${lag.p50_ms} ms, p99 ${lag.p99_ms} ms; idle timer p99 ${
      idleMs.toFixed(3)
    } ms`,
  );
  target("p99 dispatch lag beyond an idle timer's, ms", lag.p99_ms - idleMs, { atMost: 1 });
  const long = await runBeside(
    observe(folder, server.url, "--rate", 20, "--arrival", "fixed", ...lengths(100_000, 10)),
  );
  target("median time to build a 100,000-token prompt, ms", lagOf(long).p50_ms, { atMost: 5 });
}

await dispatchLag();
