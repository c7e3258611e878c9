// What a large fleet costs over a small one, and each part of a fleet over plain instances.
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, optional, target } from "./measure.ts";

/** Sessions a second for each instance: enough for batches of 70, and for batches of one. */
const [BUSY, QUIET] = [3, 0.1];

using folder = scratch();
const [many, few] = [100_000, 20_000].map((requests) => {
  const prefix = folder.path(`chats-${requests}`);
  measure([process.execPath, join(import.meta.dirname, "chats.ts"), requests, prefix]);
  return `${prefix}.csv`;
});

function command(trace, rate, flags, binary = BINARY) {
  return [
    binary,
    trace,
    "--session-mode",
    "closed-loop",
    "--session-rate",
    rate,
    ...flags.split(" "),
  ];
}

/** Runs the two in turn, so that a drifting host slows both, and compares their best times. */
function ratio(slow, fast, rounds, check = () => {}) {
  const runs = Array.from({ length: rounds }, () => [measure(slow), measure(fast)]);
  const summaries = runs[0].map(({ stdout }) => JSON.parse(stdout));
  for (const summary of summaries) assert.equal(summary.completed_requests, summary.total_requests);
  check(...summaries);
  const best = (side) => Math.min(...runs.map((pair) => pair[side].seconds));
  return best(0) / best(1);
}

const LLAMA = "--model llama-3.1-8b";
for (const [policy, atMost] of [["round-robin", 2], ["weighted", 5]]) {
  const on = (n) =>
    command(many, BUSY * n, `${LLAMA} --num-instances ${n} --routing-policy ${policy}`);
  target(`1,000 instances over 10, ${policy}`, ratio(on(1000), on(10), 3), { atMost });
}

const FOUR = `${LLAMA} --num-instances 4`;
const SMALL = `${FOUR} --total-kv-blocks 3000`;
const EXPERTS = "--model qwen3-30b-a3b --hardware H200";
const DRAFTS = "--num-speculative-tokens 3 --speculative-acceptance-length 2.6";
const QUEUE =
  "--flow-control --saturation-detector concurrency --max-concurrency 48 --request-ttl 0";
const SCRAPES = "--flow-control --snapshot-refresh-interval 50ms --routing-policy llm-d";
/** A part, its flags, those without it, a figure that shows it at work, and the loads. */
const PARTS = [
  ["pools", `${FOUR} --prefill-instances 1`, FOUR, (s) => s.pools.transfers, [BUSY, QUIET]],
  ["offload", `${SMALL} --kv-offloading-size 64`, SMALL, (s) => s.offload.loads, [BUSY]],
  ["speculation", `${FOUR} ${DRAFTS}`, FOUR, (s) => s.speculation.accepted_tokens, [BUSY, QUIET]],
  [
    "expert parallelism",
    `${EXPERTS} --dp 4 --enable-expert-parallel`,
    `${EXPERTS} --num-instances 4`,
    (s) => s.deployment.dp - 1,
    [BUSY, QUIET],
  ],
  ["a gateway's queue", `${FOUR} ${QUEUE}`, FOUR, (s) => s.gateway.queue_mean_ms, [BUSY]],
  ["llm-d on scraped metrics", `${FOUR} ${SCRAPES}`, FOUR, (s) => s.gateway.dispatched, [
    BUSY,
    QUIET,
  ]],
  ["sliding windows", "--model gpt-oss-20b --num-instances 4", FOUR, (s) => s.total_output_tokens, [
    QUIET,
  ]],
];
for (const [part, flags, plain, work, loads] of PARTS) {
  for (const load of loads) {
    const isUsed = (summary) => assert.ok(work(summary) > 0, `${part} had nothing to do`);
    const slowdown = ratio(command(few, 4 * load, flags), command(few, 4 * load, plain), 2, isUsed);
    target(`${part} over plain, ${load === BUSY ? "busy" : "quiet"}`, slowdown, { atMost: 2 });
  }
}

const earlier = optional("REPLAY_BASELINE", "plain instances beside an executable without fleets");
if (earlier) {
  const by = (binary) => command(many, 4 * BUSY, `${FOUR} --latency-model trained-physics`, binary);
  const isSame = (ours, theirs) => assert.equal(ours.e2e_mean_ms, theirs.e2e_mean_ms);
  target("plain instances over that executable's", ratio(by(BINARY), by(earlier), 7, isSame), {
    atMost: 1.03,
  });
}
