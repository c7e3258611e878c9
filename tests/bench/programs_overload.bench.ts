// Whether the time that --router tr takes in overload grows no faster than the run, and whether it
// decides as an earlier build does, when EARLIER_REPLAY names one.
import { BINARY } from "../e2e/binary.ts";
import { measure, optional, show, target } from "./measure.ts";

/** Every setting whose default differs between builds is given. */
const OVERLOAD = "run --rounds 5 --rate 200 --prompt-tokens 2000 --output-tokens 100 " +
  "--session-mode closed-loop --latency-model trained-physics --total-kv-blocks 26312 " +
  "--max-num-seqs 256 --max-num-batched-tokens 2048 --router tr";
const VARIANTS = [
  "--num-instances 1",
  "--num-instances 3 --use-acting-token-decay --think-time-ms 3000",
  "--num-instances 2 --acting-token-weight 0.3 --max-pause 60 --think-time-ms 1000",
  "--num-instances 2 --max-pause 40 --timeout 60 --scheduler-interval 1",
];
const DECISIONS = [
  "completed_requests",
  "ttft_mean_ms",
  "e2e_p99_ms",
  "paused_mean_ms",
  "programs",
];

const run = (binary, variant, requests, runs = 1) =>
  measure([binary, ...`${OVERLOAD} ${variant} --num-requests ${requests}`.split(" ")], { runs });

for (const variant of VARIANTS.slice(0, 2)) {
  const [short, long] = [10_000, 100_000].map((requests) => run(BINARY, variant, requests, 3));
  show("10,000 requests", short);
  show("100,000 requests", long);
  target(`ten times the requests, ${variant}`, long.seconds / short.seconds, { atMost: 13 });
}

const earlier = optional("EARLIER_REPLAY", "the comparison with an earlier build");
for (const variant of earlier ? VARIANTS : []) {
  const [ours, theirs] = [BINARY, earlier].map((at) => JSON.parse(run(at, variant, 10_000).stdout));
  const differing = DECISIONS.filter((key) => !Bun.deepEquals(ours[key], theirs[key]));
  target(`figures that differ, ${variant}`, differing.length, { atMost: 0 });
}
