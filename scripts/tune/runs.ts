// Runs that were measured on real GPUs, and the same runs in the simulator.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { COMPLETED } from "../../src/engine/outcomes.ts";
import { DEFAULT_SCENARIO, type Scenario } from "../../src/engine/scenario.ts";
import type { Engine } from "../../src/model/deployment.ts";
import { modelFromConfig } from "../../src/model/hf/config.ts";
import type { LatencyModel } from "../../src/model/latency.ts";
import { type Model, sum } from "../../src/model/layers.ts";
import { KV_CACHE_DTYPES } from "../../src/model/precision.ts";
import { DEFAULT_ROUTING } from "../../src/routing/policies.ts";
import { simulatorConfig, type SimulatorOptions } from "../../src/sim/config.ts";
import { Simulation } from "../../src/sim/simulation.ts";
import { recordedOutcomes } from "../../src/summary/recorded.ts";
import { makeHeader } from "../../src/trace/header.ts";
import { loadTrace } from "../../src/trace/load.ts";
import { TraceTable } from "../../src/trace/table.ts";
import { makeTrace, type Trace } from "../../src/trace/trace.ts";
import { Workload } from "../../src/workload/workload.ts";

/** In microseconds. TPOT is the mean over requests of each one's mean gap. */
export interface Figures {
  readonly tpot: number;
  readonly e2e: number;
  readonly ttft: number;
}

export interface Run {
  readonly name: string;
  /** What is left out together: a model, in all its precisions. */
  readonly model: string;
  readonly source: string;
  /** `plain` is one instance with none of the others. */
  readonly kind: "plain" | "pools" | "dp" | "speculation" | "offload" | "trace";
  readonly options: SimulatorOptions;
  readonly scenario: Scenario;
  readonly trace: () => Trace;
  readonly measured: Figures;
  /** The server's limits were not recorded, and are assumed. */
  readonly isDoubtful?: boolean;
  readonly ttftIs: "mean" | "median";
  /** How many requests are in flight, if that is fixed. */
  readonly concurrency?: number;
  /** Its requests start and end together, so their prompts share steps. */
  readonly isInStep: boolean;
}

export interface Simulated extends Figures {
  readonly completed: number;
  /** Means over the run. */
  readonly decoders: number;
  readonly promptTokens: number;
  readonly uncachedTokens: number;
  readonly outputTokens: number;
}

/** Under load, labs split one end-to-end time very differently between TTFT and the rest. */
export function isTtftSound({ concurrency = 0, isDoubtful }: Run): boolean {
  return concurrency <= 8 && !isDoubtful;
}

type Row = Record<string, string>;

/** The rows do not record it. This is what vLLM's tests expect of EAGLE-3 on that model. */
const ASSUMED_SPECULATION = { drafts: 3, acceptanceLength: 2.26 };

/** The closed-loop runs of data/benchmarks/points.csv. */
export function benchmarkRuns(dataFolder: string): Run[] {
  const [names, ...lines] = readFileSync(join(dataFolder, "data/benchmarks/points.csv"), "utf8")
    .trim().split(/\r?\n/).map((line) => line.split(","));
  const models = new Map<string, Model>();
  return lines.map((cells, at) => {
    const row: Row = Object.fromEntries(names.map((name, column) => [name, cells[column]]));
    if (!models.has(row.config)) models.set(row.config, readModel(dataFolder, row.config));
    return benchmarkRun(row, models.get(row.config)!, at + 2);
  });
}

function readModel(dataFolder: string, name: string): Model {
  const read = (file: string): unknown => {
    const path = join(dataFolder, "data/models", name, file);
    return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined;
  };
  return modelFromConfig({
    name,
    config: read("config.json"),
    quantConfig: read("hf_quant_config.json"),
    refuse: (path, fault) => new Error(`${name} (${path.join(".")}): ${fault}`),
  });
}

function benchmarkRun(row: Row, model: Model, line: number): Run {
  const number = (key: string): number | undefined => row[key] ? Number(row[key]) : undefined;
  const [concurrency, dp, tp] = [number("concurrency")!, number("dp")!, number("tp")!];
  const shortest = row.length_spread === "uniform" ? 0.8 : 1;
  const gaps = number("output_tokens")! * (1 + shortest) / 2 - 1;
  const [ttftMs, tpotMs] = [number("ttft_mean_ms")!, number("tpot_mean_ms")!];
  const features = {
    pools: row.pools,
    dp: dp > 1,
    speculation: row.speculation,
    offload: row.kv_offload,
  };
  return {
    name: `line ${line}`,
    model: row.model.replace(/^DeepSeek.*/, "DeepSeek").replace(/^gpt-oss.*/, "gpt-oss"),
    source: row.source,
    kind: (Object.entries(features).find(([, has]) => has)?.[0] ?? "plain") as Run["kind"],
    options: {
      model,
      quantization: row.weight_precision,
      kvBytes: KV_CACHE_DTYPES[row.kv_precision],
      hardware: row.gpu,
      engine: row.engine as Engine,
      ...{ tp, ranks: dp, expertParallel: number("ep")! > 1 },
      maxNumSeqs: number("max_num_seqs"),
      maxBatchedTokens: number("max_num_batched_tokens"),
      memoryUtilization: number("gpu_memory_utilization"),
      asyncScheduling: row.async_scheduling !== "0",
      pools: row.pools ? poolsOf(row) : undefined,
      routing: row.pools ? { ...DEFAULT_ROUTING, policy: "least-loaded" } : undefined,
      speculation: row.speculation ? ASSUMED_SPECULATION : undefined,
    },
    scenario: {
      ...DEFAULT_SCENARIO,
      traffic: { kind: "concurrent", sessions: concurrency, rampupUs: 0 },
    },
    trace: () => traceOf(row, number("num_requests") ?? 10 * concurrency, shortest),
    measured: {
      tpot: 1000 * tpotMs,
      e2e: 1000 * (number("e2e_mean_ms") ?? ttftMs + tpotMs * gaps),
      ttft: 1000 * (number("ttft_median_ms") ?? ttftMs),
    },
    ttftIs: row.ttft_median_ms ? "median" : "mean",
    isDoubtful: row.limits_from === "assumed",
    concurrency,
    isInStep: shortest === 1,
  };
}

/** From `2P1D` and `tp1 dp4 ep4`. A prefiller that is not described is like a decoder. */
function poolsOf(row: Row): SimulatorOptions["pools"] {
  const [prefillers, decoders] = row.pools.match(/\d+/g)!.map(Number);
  const [tp, ranks, ep] = row.prefill_parallelism.match(/\d+/g)?.map(Number) ?? [];
  const prefill = tp ? { tp, ranks, expertParallel: ep > 1 } : {};
  return { prefillers, decoders, prefill, decider: "always" };
}

/** Lengths from `shortest` to 1 times the row's, spread evenly by two irrational steps. */
function traceOf(row: Row, requests: number, shortest: number): Trace {
  const table = new TraceTable("benchmark");
  const length = (key: string, turn: number): number =>
    Math.round(Number(row[key]) * (1 - (1 - shortest) * (turn % 1)));
  for (let at = 0; at < requests; at++) {
    table.append({
      requestId: at,
      inputTokens: length("input_tokens", at * Math.SQRT2),
      outputTokens: length("output_tokens", at * Math.LN2),
    });
  }
  return makeTrace(makeHeader({}), table);
}

/** A recorded trace and the simulator's options for its server, by the path of the trace. */
export type TraceList = Record<string, SimulatorOptions & { readonly model: string }>;

const LLAMA_70B = {
  model: "llama-3.1-70b",
  hardware: "A100-80",
  tp: 2,
  memoryUtilization: 0.95,
  asyncScheduling: false,
};
const WORKSTATION = { hardware: "RTXPRO6000", maxNumSeqs: 128, maxBatchedTokens: 2048 };

const MEASURED: TraceList = {
  ...Object.fromEntries(
    [0.5, 0.67, 0.84, 1, 1.17, 1.34].map((rate) => [`llama70b-2xa100/rate-${rate}.csv`, LLAMA_70B]),
  ),
  "llama8b-rtx4090/rate-10.csv": { model: "llama-3.1-8b", hardware: "RTX4090", kvBlocks: 2588 },
  "llama8b-rtxpro6000/rate-10.csv": { model: "llama-3.1-8b", ...WORKSTATION },
  "qwen32b-2xrtxpro6000/rate-10.csv": { model: "qwen3-32b", tp: 2, ...WORKSTATION },
};

/** The traces of data/measured, and those of a further {@link TraceList} in a JSON file. */
export async function traceRuns(dataFolder: string, listPath?: string): Promise<Run[]> {
  const lists: [string, TraceList][] = [[join(dataFolder, "data/measured"), MEASURED]];
  if (listPath) lists.push([dirname(listPath), JSON.parse(readFileSync(listPath, "utf8"))]);
  const runs = lists.flatMap(([folder, list]) =>
    Object.entries(list).map(async ([name, options]): Promise<Run> => {
      const trace = await loadTrace(resolve(folder, name));
      return {
        ...{ name, options, model: options.model, source: name.split("/")[0] },
        kind: "trace",
        scenario: DEFAULT_SCENARIO,
        trace: () => trace,
        measured: figuresOf(recordedOutcomes(trace), "median"),
        ttftIs: "median",
        isInStep: false,
      };
    })
  );
  return await Promise.all(runs);
}

/** The latency models, where given, are in place of those of the constants that are built in. */
export function simulate(run: Run, latency?: LatencyModel, prefill?: LatencyModel): Simulated {
  const { instance, pools, ...usual } = simulatorConfig(run.options);
  const config = {
    ...usual,
    instance: { ...instance, latency: latency ?? instance.latency },
    pools: pools && prefill
      ? { ...pools, prefiller: { ...pools.prefiller, latency: prefill } }
      : pools,
  };
  const { outcomes } = new Simulation(new Workload(run.trace()), run.scenario, config).run();
  return figuresOf(outcomes, run.ttftIs);
}

function figuresOf(outcomes: Simulation["outcomes"], ttftIs: Run["ttftIs"]): Simulated {
  const rows = Array.from({ length: outcomes.length }, (_, row) => row)
    .filter((row) => outcomes.fate.get(row) === COMPLETED);
  const mean = (column: { get(row: number): number }): number =>
    sum(rows, (row) => column.get(row)) / rows.length;
  const timed = rows.filter((row) => outcomes.gaps(row) > 0);
  const ttfts = Float64Array.from(rows, (row) => outcomes.ttftUs.get(row)).sort();
  const [starts, ends] = [0, 1].map((end) =>
    Float64Array.from(rows, (row) => outcomes.sentUs.get(row) + end * outcomes.e2eUs.get(row))
      .sort()
  );
  return {
    tpot: sum(timed, (row) => outcomes.meanItlUs(row)) / timed.length,
    e2e: mean(outcomes.e2eUs),
    ttft: ttftIs === "mean" ? mean(outcomes.ttftUs) : ttfts[rows.length >> 1],
    completed: rows.length,
    decoders: mean(outcomes.decodeUs) * rows.length / (ends[rows.length - 1] - starts[0]),
    promptTokens: mean(outcomes.promptTokens),
    uncachedTokens: mean(outcomes.promptTokens) - mean(outcomes.cachedTokens),
    outputTokens: mean(outcomes.generatedTokens),
  };
}
