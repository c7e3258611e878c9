// What a large fleet costs over a small one, and each part of a fleet over plain instances.
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, optional, target } from "./measure.ts";

const REQUESTS = 100_000;
/** The chats start three sessions a second, which one instance carries well. */
const SESSIONS_PER_INSTANCE = 3;
const ROUNDS = 5;

using folder = scratch();
const prefix = folder.path("chats");
measure([process.execPath, join(import.meta.dirname, "chats.ts"), REQUESTS, prefix]);

function command(instances, flags, binary = BINARY) {
  const load = [
    "--session-mode",
    "closed-loop",
    "--session-rate",
    SESSIONS_PER_INSTANCE * instances,
  ];
  return [binary, `${prefix}.csv`, ...load, ...flags.split(" ")];
}

/** Runs the two in turn, so that a drifting host slows both, and compares their best times. */
function ratio(slow, fast, check = () => {}, rounds = ROUNDS) {
  const runs = Array.from({ length: rounds }, () => [measure(slow), measure(fast)]);
  const summaries = runs[0].map(({ stdout }) => JSON.parse(stdout));
  for (const summary of summaries) assert.equal(summary.completed_requests, REQUESTS);
  check(...summaries);
  const best = (side) => Math.min(...runs.map((pair) => pair[side].seconds));
  return best(0) / best(1);
}

const LLAMA = "--model llama-3.1-8b";
for (const [policy, atMost] of [["round-robin", 2], ["weighted", 5]]) {
  const on = (n) => command(n, `${LLAMA} --num-instances ${n} --routing-policy ${policy}`);
  target(`1,000 instances over 10, ${policy}`, ratio(on(1000), on(10)), { atMost });
}

const FOUR = `${LLAMA} --num-instances 4`;
const SMALL = `${FOUR} --total-kv-blocks 3000`;
const EXPERTS = "--model qwen3-30b-a3b --hardware H200";
const PARTS = [
  ["pools", `${FOUR} --prefill-instances 1`, FOUR, (s) => s.pools.transfers],
  ["offload", `${SMALL} --kv-offloading-size 64`, SMALL, (s) => s.offload.loads],
  [
    "speculation",
    `${FOUR} --num-speculative-tokens 3 --speculative-acceptance-length 2.6`,
    FOUR,
    (s) => s.speculation.accepted_tokens,
  ],
  [
    "expert parallelism",
    `${EXPERTS} --dp 4 --enable-expert-parallel`,
    `${EXPERTS} --num-instances 4`,
    (s) => s.deployment.dp - 1,
  ],
  [
    "a gateway that queues",
    `${FOUR} --flow-control --saturation-detector concurrency --max-concurrency 64 --per-band-capacity 0 --request-ttl 0`,
    FOUR,
    (s) => s.gateway.queue_mean_ms,
  ],
  [
    "a gateway on scraped metrics",
    `${FOUR} --flow-control --snapshot-refresh-interval 50ms --routing-policy llm-d`,
    `${FOUR} --routing-policy weighted`,
    (s) => s.gateway.dispatched,
  ],
  ["sliding windows", "--model gpt-oss-20b --num-instances 4", FOUR, (s) => s.deployment.gpus],
];
for (const [part, flags, plain, work] of PARTS) {
  const isUsed = (summary) => assert.ok(work(summary) > 0, `${part} had nothing to do`);
  target(`${part} over plain`, ratio(command(4, flags), command(4, plain), isUsed, 3), {
    atMost: 2,
  });
}

const earlier = optional("REPLAY_BASELINE", "plain instances beside a build without fleets");
if (earlier) {
  const flags = `${FOUR} --latency-model trained-physics`;
  const isSame = (ours, theirs) => assert.equal(ours.e2e_mean_ms, theirs.e2e_mean_ms);
  const slowdown = ratio(command(4, flags), command(4, flags, earlier), isSame, 9);
  target("plain instances over that build's", slowdown, { atMost: 1.03 });
}
