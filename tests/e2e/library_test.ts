// The library as a Node.js program outside the checkout meets it.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import * as library from "../../src/index.ts";
import { start, startServe } from "./background.ts";
import { replayJson, ROOT, scratch } from "./binary.ts";

const PROGRAM = `
import { writeFileSync } from "node:fs";
import * as replay from "replay";
const { fit, formatProfile, formatTrace, generate, loadProfile, replayLive, simulate, sweep } = replay;
const [url, folder] = process.argv.slice(2);
const server = { url };
const load = generate({ rate: 40, requests: 80, promptTokens: 200, outputTokens: 16 });
const seen = await replayLive(load, { server });
writeFileSync(folder + "/seen.csv", formatTrace(seen.trace()));
writeFileSync(folder + "/server.yaml", formatProfile(await fit([seen.trace()])));
const profile = await loadProfile(folder + "/server.yaml");
const slo = { ttft: 300_000 };
const swept = await sweep(seen.trace(), { simulator: { profile }, slo, precision: 0.2 });
const stopper = new AbortController();
setTimeout(() => stopper.abort(), 300);
const stopped = await replayLive(generate({ requests: 1000 }), { server, signal: stopper.signal });
console.log(JSON.stringify({
  exports: Object.keys(replay),
  seen: seen.summarize(),
  again: simulate(seen.trace(), { simulator: { profile } }).summarize(),
  swept,
  stopped: stopped.summarize(),
  listeners: process.listenerCount("SIGINT") + process.listenerCount("SIGTERM"),
}));`;

Deno.test("a Node.js program observes serve, fits it and sweeps, as the commands would", async () => {
  await using server = await startServe();
  using folder = scratch();
  mkdirSync(folder.path("node_modules"));
  symlinkSync(ROOT, folder.path("node_modules/replay"));
  const args = [folder.write("use.mjs", PROGRAM), server.url, folder.root];
  const { status, stdout, stderr } = await start(args, { command: "node" }).ended;
  assert.deepEqual([status, stderr], [0, ""]);
  const { exports, seen, again, swept, stopped, listeners } = JSON.parse(stdout);

  const declared = readFileSync(`${ROOT}npm/index.d.ts`, "utf8").match(
    /(?<=^export (function|class) )\w+/gm,
  );
  assert.deepEqual([exports, Object.keys(library)], [declared.toSorted(), declared.toSorted()]);
  assert.deepEqual([seen.completed_requests, listeners], [80, 0]);
  const flags = [folder.path("seen.csv"), "--latency-profile", folder.path("server.yaml")];
  assert.equal(again.e2e_mean_ms, replayJson(flags).e2e_mean_ms);
  const { answer } = replayJson(["sweep", ...flags, "--slo-ttft", "300ms", "--precision", 0.2]);
  assert.ok(answer > 0);
  assert.equal(swept.answer, answer);
  assert.equal(stopped.stop_reason, "an abort signal");
  assert.ok(stopped.not_started_requests > 900);
});
