// Runs rows live against scripted servers, in this process.
import assert from "node:assert/strict";
import { summarizeLive } from "../../src/summary/live_summary.ts";
import { DEFAULT_SCENARIO } from "../../src/engine/scenario.ts";
import { connect } from "../../src/live/connect.ts";
import { itlRows, liveRecord } from "../../src/live/flight.ts";
import { LiveRun } from "../../src/live/live_run.ts";
import { makeHeader } from "../../src/trace/header.ts";
import { TraceTable } from "../../src/trace/table.ts";
import { makeTrace } from "../../src/trace/trace.ts";
import { Workload } from "../../src/workload/workload.ts";

export const delta = (text, finish_reason = null) => ({ choices: [{ text, finish_reason }] });
export const lone = (count, row = {}) => Array.from({ length: count }, () => row);
export const chat = (rounds, row = {}) =>
  lone(rounds).map((_, round) => ({ sessionId: "s", round, ...row }));
export const check = (summary, name) => summary.health.find((check) => check.name === name);

export async function serversAt(servers, options = {}) {
  const connected = await connect({
    urls: [servers].flat().map(({ url }) => new URL(url)),
    style: { serverType: "vllm", apiFormat: "completions", outputLength: "exact" },
    salt: "s",
    tokensPerWord: 1,
    ...options,
  }, assert.fail);
  return { ...connected, [Symbol.dispose]: connected.close };
}

/** Replays rows closed loop. `during` runs beside the run. */
export async function replay(rows, servers, { server, scenario, during, ...options } = {}) {
  const table = new TraceTable("rows");
  for (const row of rows) {
    table.append({ inputTokens: 30, outputTokens: 3, thinkTimeUs: 0, ...row });
  }
  const trace = makeTrace(makeHeader({ session_context_growth: "accumulate" }), table);
  using connected = await serversAt(servers, server);
  const records = [];
  let itl = "";
  const workload = new Workload(trace, { mode: "closed-loop" });
  const run = new LiveRun(workload, { ...DEFAULT_SCENARIO, ...scenario }, connected, {
    ...options,
    onEnded(request) {
      records[request.id] = liveRecord(request, run.clock.epochUs);
      itl += itlRows(request, run.clock.epochUs);
    },
  });
  await Promise.all([run.run(), during?.(run)]);
  return { summary: summarizeLive(run), records, itl, run };
}
