// The memory of a watched live run over SOAK_SECONDS (default 60; 600 for the full soak).
import { execFileSync } from "node:child_process";
import process from "node:process";
import { scratch } from "../e2e/binary.ts";
import { startSteered } from "../e2e/steered.ts";
import { target } from "./measure.ts";
import { chatsAgainst, fastServer, openFeed, percentile, stop } from "./status.ts";

const seconds = Number(process.env.SOAK_SECONDS ?? 60);
const PARTS = 10;

using folder = scratch();
await using server = await fastServer();
const files = [
  "--trace-output",
  folder.path("out"),
  "--record-itl",
  "--event-log",
  folder.path("log"),
];
await using run = await startSteered([
  ...chatsAgainst(server, folder),
  "--session-rate",
  20,
  ...files,
]);
const feeds = [openFeed(run), openFeed(run, { stalled: true })];

const mibByPart = [];
for (let part = 0; part < PARTS; part++) {
  const samples = [];
  for (let second = 0; second < seconds / PARTS; second++) {
    await Bun.sleep(1000);
    await (await fetch(`${run.url}/metrics`)).text();
    samples.push(Number(execFileSync("ps", ["-o", "rss=", "-p", `${run.child.pid}`])) / 1024);
  }
  mibByPart.push(percentile(samples, 50));
}
const { completed_requests } = await stop(run);
feeds.forEach((feed) => feed.destroy());

console.log(`${completed_requests} requests in ${seconds} s; median MiB in each tenth:`);
console.log(mibByPart.map((mib) => mib.toFixed(1)).join(" "));
// The compiler and the collector settle in the first part of a run.
target("memory in the last tenth over the fifth", mibByPart.at(-1) / mibByPart[4], { atMost: 1.1 });
