// What a fit of 2,500 requests costs, in simulations of the same requests.
import { fit } from "../../src/fit/fit.ts";
import { observedRun } from "../../src/fit/observed.ts";
import { DEFAULT_SCENARIO } from "../../src/engine/scenario.ts";
import { simulatorConfig, UNLIMITED } from "../../src/sim/config.ts";
import { Simulation } from "../../src/sim/simulation.ts";
import { Workload } from "../../src/workload/workload.ts";
import { csvOf, observations, traffic } from "../fit/observations.ts";
import { BINARY, scratch } from "../e2e/binary.ts";
import { traceOf } from "../helpers.ts";
import { measure, show, target } from "./measure.ts";

const TRUTH = { model: "qwen3-14b", hardware: "H100" };
const rows = observations(traffic(2500, 6, { reply: 200 }), TRUTH, 0.05);
const run = observedRun(traceOf(rows));
const [workload, config] = [new Workload(run.trace), simulatorConfig(TRUTH)];

// A bare simulation after each of the fit's, so that both meet the same load on the machine.
let bareMs = 0;
const startMs = performance.now();
const unknowns = ["kvBlocks", "maxNumSeqs", "asyncScheduling", "model"];
const { simulations } = await fit([run], simulatorConfig(UNLIMITED), unknowns, () => {
  const beforeMs = performance.now();
  new Simulation(workload, DEFAULT_SCENARIO, config).run();
  bareMs += performance.now() - beforeMs;
});
const [fitMs, eachMs] = [performance.now() - startMs - bareMs, bareMs / (simulations - 1)];

using folder = scratch();
const args = ["fit", folder.write("seen.csv", csvOf(rows)), "--output", folder.path("p.yaml")];
const short = measure([BINARY, ...args]);
show("replay fit, 2,500 requests, nothing given", short);
console.log(`one simulation, without reading or summary: ${eachMs.toFixed(1)} ms`);
target("simulations that the fit ran", simulations, { atMost: 1000 });
target("its time, in simulations", fitMs / eachMs, { atMost: 1000 });

// A long trace is fitted on an excerpt, so it costs little more than a short one.
const long = folder.write(
  "long.csv",
  csvOf(observations(traffic(16_000, 6, { reply: 200 }), TRUTH, 0.05)),
);
const longer = measure([BINARY, ...args.with(1, long)]);
show("replay fit, 16,000 requests, nothing given", longer);
target("its time over that of 2,500", longer.seconds / short.seconds, { atMost: 2 });
