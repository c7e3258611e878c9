// Scores the physical model on measured runs, and tunes its constants. docs/accuracy.md has the method.
//
//   REPLAY_DATA=FOLDER node_modules/.bin/bun scripts/tune.ts [--rounds N] [--leave-out] [--traces LIST.json]
//
// With --rounds it tunes and writes src/model/constants.json. With --leave-out it also tunes without
// each model in turn, and writes src/model/accuracy.json. Every figure that it prints is the simulator's,
// and --rows FILE has them for each run.
import { writeFileSync } from "node:fs";
import process from "node:process";
import { parseArgs } from "node:util";
import { TUNING, type Tuning } from "../src/model/constants.ts";
import { deploymentOf, fittingInstance, modelIn } from "../src/model/instance_options.ts";
import type { LatencyModel } from "../src/model/latency.ts";
import { familyOf } from "../src/model/layers.ts";
import { physical } from "../src/model/physical.ts";
import { fit, sampleOf } from "./tune/fit.ts";
import { benchmarkRuns, type Run, simulate, traceRuns } from "./tune/runs.ts";
import { errorOf, errorsOf, percent, type Scored, table } from "./tune/scores.ts";
import { type Surrogate, surrogateOf } from "./tune/surrogate.ts";

const { values: flags } = parseArgs({
  options: {
    rounds: { type: "string", default: "0" },
    "leave-out": { type: "boolean" },
    traces: { type: "string" },
    rows: { type: "string" },
  },
});
const folder = process.env.REPLAY_DATA;
if (!folder) throw new Error("set REPLAY_DATA to the folder that holds data/benchmarks");

const latencyOf = (run: Run, tuning: Tuning): LatencyModel =>
  physical(deploymentOf(run.options), tuning);
const isPlainVllm = ({ kind, options }: Run): boolean =>
  kind === "plain" && options.engine === "vllm";
const familyIn = ({ options }: Run): string => familyOf(modelIn(options));
const gpuIn = ({ options }: Run): string => String(options.hardware);

function score(runs: readonly Run[], tuning: Tuning): Scored[] {
  return runs.map((run) => {
    const { options } = run;
    const prefiller = options.pools && { ...options, ...options.pools.prefill };
    const fits = fittingInstance(options) && (!prefiller || fittingInstance(prefiller));
    if (!fits) return { run, simulated: { tpot: NaN, e2e: NaN, ttft: NaN } };
    const prefill = prefiller && physical(deploymentOf(prefiller), tuning);
    return { run, simulated: simulate(run, latencyOf(run, tuning), prefill) };
  });
}

function surrogatesOf(runs: readonly Run[], tuning: Tuning): Map<Run, Surrogate> {
  return new Map(runs.flatMap((run) => {
    const surrogate = surrogateOf(run, latencyOf(run, tuning));
    return surrogate ? [[run, surrogate]] : [];
  }));
}

function write(name: string, data: unknown): void {
  writeFileSync(
    new URL(`../src/model/${name}`, import.meta.url),
    `${JSON.stringify(data, null, 2)}\n`,
  );
}

function traceTable(title: string, scored: readonly Scored[]): string {
  const lines = scored.filter(({ run }) => run.kind === "trace").map((each) =>
    `${each.run.name.padEnd(40)}${percent(errorOf(each, "e2e"))} /${percent(errorOf(each, "ttft"))}`
  );
  return `\n${title}: mean end-to-end time / median TTFT\n${lines.join("\n")}`;
}

const all = [...benchmarkRuns(folder), ...await traceRuns(folder, flags.traces)];
const taught = sampleOf(
  all.filter((run) =>
    ["plain", "trace", "pools"].includes(run.kind) && fittingInstance(run.options)
  ),
);

let tuning = TUNING;
let surrogates: Map<Run, Surrogate> | undefined;
for (let round = 0; round < Number(flags.rounds); round++) {
  surrogates = surrogatesOf(taught, tuning);
  tuning = fit(surrogates);
  write("constants.json", tuning);
}

const scored = score(all, tuning);
const plain = scored.filter(({ run }) => isPlainVllm(run));
const rows = scored.filter(({ run }) => run.kind !== "trace");
console.log(
  "Errors in percent: median, p90 and signed median of TPOT | end to end | TTFT at light load",
);
console.log(table("All", rows, ({ kind, options }) => `${kind} ${options.engine}`));
console.log(
  table(
    "Beyond one plain instance",
    rows.filter(({ run }) => run.kind !== "plain"),
    (run) => run.kind,
  ),
);
console.log(
  table(
    "vLLM by family",
    plain,
    (run) => familyIn(run) + (run.isDoubtful ? ", limits assumed" : ""),
  ),
);
console.log(table("vLLM by GPU", plain, gpuIn));
console.log(traceTable("Traces", scored));
if (flags.rows) {
  const each = scored.map(({ run, simulated }) => ({
    name: run.name,
    measured: run.measured,
    simulated,
  }));
  writeFileSync(flags.rows, JSON.stringify(each));
}

if (flags["leave-out"]) {
  const known = surrogates ?? surrogatesOf(taught, tuning);
  const keyOf = ({ model }: Run): string => model.toLowerCase().replace(/^llama-3\.\d/, "llama-3");
  const judged = all.filter((run) => isPlainVllm(run) || run.kind === "trace");
  const unseen = [...Map.groupBy(judged, keyOf)].flatMap(([key, runs]) => {
    const others = new Map([...known].filter(([run]) => keyOf(run) !== key));
    return score(runs, fit(others));
  });
  const unseenPlain = unseen.filter(({ run }) => isPlainVllm(run));
  console.log(table("Each model left out", unseenPlain, () => "vLLM"));
  console.log(table("Left out, by model", unseenPlain, keyOf));
  console.log(table("Left out, by family", unseenPlain, familyIn));
  console.log(traceTable("Traces, left out", unseen));
  const round = (share: number): number => Number(share.toFixed(3));
  const sound = plain.filter(({ run }) => !run.isDoubtful);
  const families = [...Map.groupBy(sound, ({ run }) => familyIn(run))].map(([family, group]) => {
    const { median, p90 } = errorsOf(group, "tpot");
    return [family, { runs: group.length, median: round(median), p90: round(p90) }];
  });
  write("accuracy.json", {
    families: Object.fromEntries(families),
    unmeasured: round(errorsOf(unseenPlain, "tpot").p90),
  });
}
