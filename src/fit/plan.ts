// What a fit is told of the server, by its caller or by the traces' headers, and what is left to find.
import { InputError } from "../errors.ts";
import { findGpu, type Gpu, knownModel, modelKey } from "../model/catalog.ts";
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
import { nameOf, type Voice } from "./profiled.ts";

export interface FitPlan {
  /** The limits, and a latency model to start from. */
  readonly start: SimulatorConfig;
  readonly unknowns: readonly Unknown[];
  /** What the deployment is called, as far as anyone has said. */
  readonly names: Profile["server"];
}

export function planFit(
  options: SimulatorOptions,
  headers: readonly TraceHeader[],
  { warn = () => {}, note = () => {} }: Voice = {},
): FitPlan {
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

  const blockTokens = given.blockTokens ?? SIMULATOR_DEFAULTS.blockTokens;
  const noted = (key: string): number | undefined => {
    const value = header.notes?.[key];
    return typeof value === "number" && value >= 1 ? Math.floor(value) : undefined;
  };
  const told = given.kvBlocks ??
    (Math.floor((noted("kv_cache_tokens") ?? 0) / blockTokens) || undefined);
  const usual = simulatorConfig({
    ...given,
    model,
    hardware,
    kvBlocks: told ?? (model && hardware ? undefined : UNLIMITED.kvBlocks),
    maxModelLength: given.maxModelLength ?? UNLIMITED.maxModelLength,
    instances: given.instances ?? Math.min(noted("servers") ?? 1, 4096),
  });
  const { instance } = usual;
  const joinUs = instance.latency.joinUs + (header.network?.measured_rtt_ms ?? 0) * 1000;
  const start = { ...usual, instance: { ...instance, latency: { ...instance.latency, joinUs } } };
  const known: Record<Unknown, unknown> = {
    kvBlocks: told,
    maxNumSeqs: given.maxNumSeqs,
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

function knownGpu(name: string): Gpu | undefined {
  try {
    return findGpu(name);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
}
