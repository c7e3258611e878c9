// What a fit is told of the server, by its caller or by the traces' headers, and what is left to find.
import { knownGpu, knownModel, modelKey } from "../model/catalog.ts";
import type { Speculation } from "../model/instance.ts";
import type { Profile } from "../model/profile.ts";
import {
  SIMULATOR_DEFAULTS,
  type SimulatorConfig,
  simulatorConfig,
  type SimulatorOptions,
  UNLIMITED,
} from "../sim/config.ts";
import type { TraceHeader } from "../trace/header.ts";
import type { Unknown } from "./fit.ts";
import { peaksOf } from "./occupancy.ts";
import type { ObservedRun } from "./observed.ts";
import { nameOf, type Voice } from "./profiled.ts";

export interface FitPlan {
  /** The limits, and a latency model to start from. */
  readonly start: SimulatorConfig;
  readonly unknowns: readonly Unknown[];
  /** What the deployment is called, as far as anyone has said. */
  readonly names: Profile["server"];
}

const PEAK_SLACK = 1.1;

export function planFit(
  options: SimulatorOptions,
  runs: readonly ObservedRun[],
  { warn = () => {}, note = () => {} }: Voice = {},
): FitPlan {
  const headers = runs.map(({ trace }) => trace.header);
  const header = headers.find(({ server }) => server?.model) ?? headers[0];
  const given = withHeader(options, header);
  const models = new Set(
    headers.flatMap(({ server }) => server?.model ? modelKey(server.model) : []),
  );
  if (models.size > 1) warn("the traces' headers name different models; fit each server by itself");

  // Where the catalog has the model or the GPU, the fit starts from it. It needs neither.
  const model = typeof given.model === "string" ? knownModel(given.model) : given.model;
  const hardware = typeof given.hardware === "string" ? knownGpu(given.hardware) : given.hardware;
  if (given.hardware !== undefined && !(hardware && model)) {
    note("the catalog lacks the model or the GPU, so the fit starts from a typical server");
  }

  const noted = (key: string): number | undefined => {
    const value = header.notes?.[key];
    return typeof value === "number" && value >= 1 ? Math.floor(value) : undefined;
  };
  const blockTokens = given.blockTokens ?? noted("block_size") ?? SIMULATOR_DEFAULTS.blockTokens;
  // A trace that does not count engines gives a server's whole cache, and counts it as one.
  const hasEngines = noted("engine_kv_cache_tokens") !== undefined;
  const cacheTokens = noted(hasEngines ? "engine_kv_cache_tokens" : "kv_cache_tokens") ?? 0;
  const told = given.kvBlocks ?? (Math.floor(cacheTokens / blockTokens) || undefined);
  // Without the GPU, the limits are those of the smaller ones, but for what the traces went past.
  const limits: SimulatorOptions = hardware ? {} : SIMULATOR_DEFAULTS;
  const usual = simulatorConfig({
    ...given,
    ...{ model, hardware, blockTokens },
    maxNumSeqs: given.maxNumSeqs ?? limits.maxNumSeqs,
    maxBatchedTokens: given.maxBatchedTokens ?? limits.maxBatchedTokens,
    kvBlocks: told ?? (model && hardware ? undefined : UNLIMITED.kvBlocks),
    maxModelLength: given.maxModelLength ?? UNLIMITED.maxModelLength,
    instances: given.instances ?? Math.min(noted("engines") ?? noted("servers") ?? 1, 4096),
    speculation: given.speculation ?? speculationIn(headers),
  });
  // A profile knows no kinds of layer, and takes each data-parallel rank for an instance.
  const { facts: _facts, cacheLayout: _layout, ranks = 1, ...instance } = usual.instance;
  const joinUs = instance.latency.joinUs + (header.network?.measured_rtt_ms ?? 0) * 1000;
  const instances = usual.instances * (given.instances || !noted("engines") ? ranks : 1);
  const peak = peaksOf(runs, { ...usual, instances }).maxNumSeqs;
  // More seem to be under way than are, when replies reach the client late.
  const isPast = given.maxNumSeqs === undefined && peak > instance.maxNumSeqs * PEAK_SLACK;
  const maxNumSeqs = isPast ? 2 ** Math.ceil(Math.log2(peak) + 1) : instance.maxNumSeqs;
  const latency = { ...instance.latency, joinUs: Math.round(joinUs) };
  const start = { ...usual, instances, instance: { ...instance, maxNumSeqs, latency } };
  const known: Record<Unknown, unknown> = {
    kvBlocks: told,
    maxNumSeqs: given.maxNumSeqs,
    maxBatchedTokens: given.maxBatchedTokens,
    asyncScheduling: given.asyncScheduling,
    model,
  };
  return {
    start,
    unknowns: (Object.keys(known) as Unknown[]).filter((key) => known[key] === undefined),
    names: {
      model: nameOf(given.model),
      hardware: nameOf(given.hardware),
      tp: given.tp,
      gpu_memory_utilization: given.memoryUtilization,
    },
  };
}

/** The options, and for those not given what a header says of its server. 0 is not a value. */
function withHeader(options: SimulatorOptions, { server = {} }: TraceHeader): SimulatorOptions {
  return {
    ...options,
    model: options.model ?? (server.model || undefined),
    tp: options.tp ?? (server.tensor_parallel || undefined),
    maxModelLength: options.maxModelLength || server.max_model_len || undefined,
    maxNumSeqs: options.maxNumSeqs ?? (server.max_num_seqs || undefined),
    blockTokens: options.blockTokens ?? (server.block_size || undefined),
    memoryUtilization: options.memoryUtilization ?? (server.gpu_memory_utilization || undefined),
  };
}

/** What a server's counters gave of its speculation, if it speculates. */
export function speculationOf(length?: unknown, drafts?: unknown): Speculation | undefined {
  if (typeof length !== "number" || !(length > 1)) return undefined;
  const acceptanceLength = Number(length.toPrecision(4));
  const least = Math.ceil(acceptanceLength - 1);
  return { drafts: Math.max(least, Math.round(Number(drafts) || 0)), acceptanceLength };
}

export function speculationIn(headers: readonly TraceHeader[]): Speculation | undefined {
  const notes = headers.flatMap(({ notes }) => notes?.acceptance_length ? [notes] : []);
  const sum = notes.reduce((sum, { acceptance_length }) => sum + Number(acceptance_length), 0);
  return speculationOf(sum / notes.length, notes[0]?.speculative_tokens);
}
