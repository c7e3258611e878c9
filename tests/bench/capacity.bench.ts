// `replay capacity` against `serve` with a limit that it is not told, beside a long simulated search
// on the true settings. Each case takes up to three minutes; CASES=batch,cache picks some.
import process from "node:process";
import { start, startServe } from "../e2e/background.ts";
import { replayJson, scratch } from "../e2e/binary.ts";
import { target } from "./measure.ts";

const CASES = {
  batch: ["--max-num-seqs 32", "max_num_seqs"],
  cache: ["--total-kv-blocks 1500", "kv_cache"],
  budget: ["--max-num-batched-tokens 256", "prefill"],
  instances: ["--num-instances 2 --max-num-seqs 32", "max_num_seqs"],
};
const SLO = ["--slo-ttft", "500ms"];

using folder = scratch();
const trace = folder.path("traffic");
const lengths = "--prompt-tokens 512 --output-tokens 200 --num-requests 5000".split(" ");
await start(["generate", ...lengths, "--trace-output", trace]).ended;

async function measureCase(name) {
  const [hidden, limit] = CASES[name];
  await using server = await startServe(...hidden.split(" "), "--no-metrics");
  const { stdout, stderr } = await start([
    ...["capacity", trace, "--server-url", server.url, ...SLO, "--budget", "3m"],
    ...["--output", folder.path(`${name}.yaml`)],
  ]).ended;
  if (stdout === "") throw new Error(stderr);
  return { name, hidden, limit, found: JSON.parse(stdout) };
}

// They mostly wait, so they run side by side.
const names = process.env.CASES?.split(",") ?? Object.keys(CASES);
for (const { name, hidden, limit, found } of await Promise.all(names.map(measureCase))) {
  const long = ["sweep", trace, ...SLO, ...hidden.split(" "), "--num-sessions", 40_000];
  const truth = replayJson([...long, "--session-rate", found.answer, "--seed", 7]).answer;
  const { answer, low, high, confirmed, bottleneck, elapsed_s, warnings } = found;
  console.log(
    `${name}: ${answer} (${low} to ${high}) for ${truth}, ${bottleneck.limit}`,
    ...warnings,
  );
  target("  its error", Math.abs(answer / truth - 1), { atMost: 0.1 });
  target("  the range holds the truth", +(low <= truth && truth <= high), { atLeast: 1 });
  target("  the range's span", high / low, { atMost: 1.35 });
  target("  confirmed, and the limit named", +(confirmed && bottleneck.limit === limit), {
    atLeast: 1,
  });
  target("  seconds", elapsed_s, { atMost: 180 });
}
