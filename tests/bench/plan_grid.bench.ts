// Whether anything in an exhaustive grid is cheaper than the best plan. Each combination runs on the
// most instances that would be, and stops only once it has missed too many requests to pass.
import { command } from "../../src/cli/commands/plan.ts";
import { scenarioOf } from "../../src/cli/flags/scenario.ts";
import { sessionOptionsOf } from "../../src/cli/flags/sessions.ts";
import { slosOf } from "../../src/cli/flags/slo.ts";
import { DoesNotFit, parallelismsOf } from "../../src/model/deployment.ts";
import { modelIn } from "../../src/model/instance_options.ts";
import { DEFAULT_ROUTING, LLM_D_ROUTING, ROUTING_POLICIES } from "../../src/routing/policies.ts";
import { shortfallOf } from "../../src/search/sweep/measurement.ts";
import { pointSimulator } from "../../src/search/sweep/simulated_point.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { loadTrace } from "../../src/trace/load.ts";
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, target } from "./measure.ts";
import { planWorkloads, PRICE_FLAG, PRICES } from "./plan_workloads.ts";

const ATTAINMENT = 0.99;
const ROUTINGS = [
  ...ROUTING_POLICIES.map((policy) => ({ ...DEFAULT_ROUTING, policy })),
  LLM_D_ROUTING,
];

function* cheaperThan(cost, model) {
  for (const [hardware, price] of Object.entries(PRICES)) {
    for (const split of parallelismsOf(modelIn({ model }))) {
      const gpus = split.tp * split.ranks;
      const instances = Math.ceil(cost / price / gpus - 1e-9) - 1;
      if (instances < 1) continue;
      const choices = {
        routing: instances > 1 ? ROUTINGS : [DEFAULT_ROUTING],
        maxBatchedTokens: [512, 2048, 8192, 32768],
        maxNumSeqs: [32, undefined],
        offload: [undefined, { bytes: gpus * 128 * 2 ** 30 }],
        pools: [...new Set([0, 0.25, 0.5, 0.75].map((share) => Math.floor(share * instances)))]
          .map((prefillers) => prefillers > 0 ? { prefillers } : undefined),
      };
      yield* Object.entries(choices).reduce(
        (all, [key, values]) =>
          all.flatMap((options) => values.map((value) => ({ ...options, [key]: value }))),
        [{ model, hardware, ...split, instances }],
      );
    }
  }
}

using folder = scratch();
for (const [name, [path, ...words]] of planWorkloads(folder)) {
  const [best] = JSON.parse(measure([BINARY, "plan", path, ...words, ...PRICE_FLAG]).stdout).plans;
  const parser = command();
  parser.parseOptions(words.map(String));
  const flags = parser.opts();
  const trace = await loadTrace(path);
  const simulate = pointSimulator(trace);
  const job = {
    sessions: sessionOptionsOf(flags),
    scenario: scenarioOf(flags),
    slos: slosOf(flags),
  };
  // With this, a trial allows the misses of the whole run from its start.
  const requests = best.injected_requests ** 2 /
    Math.min(best.injected_requests, trace.table.length);
  let [runs, cheaper] = [0, 0];
  for (const options of cheaperThan(best.cost_per_hour, flags.model)) {
    try {
      const run = simulate({
        ...job,
        simulator: simulatorConfig(options),
        trial: { attainment: ATTAINMENT, requests },
      });
      runs++;
      if (run.trial.end !== "whole" || shortfallOf(run, ATTAINMENT) !== null) continue;
      cheaper++;
      console.log(`passes: ${JSON.stringify(options)}`);
    } catch (error) {
      if (!(error instanceof DoesNotFit)) throw error;
    }
  }
  target(
    `${name}: of ${runs} deployments under ${best.cost_per_hour} an hour, those that pass`,
    cheaper,
    { atMost: 0 },
  );
}
