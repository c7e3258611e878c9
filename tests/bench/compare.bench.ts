// How often `replay compare` takes chance for a regression, and how often it finds a real one.
import { compareRuns } from "../../src/report/compare/comparison.ts";
import { runOf } from "../report/compared_runs.ts";
import { target } from "./measure.ts";

const SEEDS = 100;
const CHANGES = {
  "another seed": (seed) => ({ seed: seed + SEEDS }),
  "another seed, 20 % slower": (seed) => ({ seed: seed + SEEDS, slowdown: 1.2 }),
  "the same seed, 20 % slower": (seed) => ({ seed, slowdown: 1.2 }),
};

const counts = Object.keys(CHANGES).map(() => ({ pairs: 0, regressions: 0, ratios: 0 }));
for (const numRequests of [100, 300, 1500]) {
  for (const rate of [5, 14, 18]) {
    for (let seed = 0; seed < SEEDS; seed++) {
      const baseline = runOf({ numRequests, rate, seed });
      Object.values(CHANGES).forEach((change, at) => {
        const { regressions, figures } = compareRuns(
          baseline,
          runOf({ numRequests, rate, ...change(seed) }),
        );
        counts[at].pairs++;
        counts[at].regressions += regressions.length > 0;
        counts[at].ratios += figures.get("ttft_p99_ms").ratio >= 1.1;
      });
    }
  }
}
Object.keys(CHANGES).forEach((name, at) => {
  const { pairs, regressions, ratios } = counts[at];
  console.log(`${name}: ttft_p99_ms.ratio<1.1 fails in ${ratios} of ${pairs} pairs`);
  target(
    `${name}: share with a regression`,
    regressions / pairs,
    at === 0 ? { atMost: 0.03 } : { atLeast: 0.95 },
  );
});
