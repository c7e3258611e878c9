// The simulator's configuration: plain data, with nothing left to look up.
import { DEFAULT_ROUTING, type RoutingConfig } from "../routing/policies.ts";
import type { ProgramOptions } from "../routing/program_scheduler.ts";
import {
  DEFAULT_GPU,
  DEFAULT_MODEL,
  findGpu,
  findModel,
  type Gpu,
  type ModelShape,
} from "../model/catalog.ts";
import { kvBlocks } from "../model/deployment.ts";
import type { LatencyModel } from "../model/latency.ts";
import type { SCHEDULERS } from "../model/limits.ts";
import { physical } from "../model/physical.ts";
import type { Seen } from "../model/profile.ts";
import { trainedPhysics } from "../model/trained_physics.ts";

export const LATENCY_MODELS = ["physical", "trained-physics"] as const;

/** One server. */
export interface InstanceConfig {
  readonly maxNumSeqs: number;
  readonly maxBatchedTokens: number;
  /** The most prompt tokens that one request gets in a step. 0: no such limit. */
  readonly longPrefillTokens: number;
  readonly blockTokens: number;
  readonly kvBlocks: number;
  readonly maxModelLength: number;
  readonly scheduler: typeof SCHEDULERS[number];
  /** The next step is planned while this one runs, so a newcomer waits one step more. */
  readonly asyncScheduling: boolean;
  readonly latency: LatencyModel;
}

export interface SimulatorConfig {
  /** The name that the server goes by. */
  readonly model: string;
  readonly instance: InstanceConfig;
  readonly instances: number;
  readonly routing: RoutingConfig;
  /** With this, the program scheduler routes, and `routing` is not read. */
  readonly programs?: ProgramOptions;
  /** What a fitted latency model was fitted on. It changes no result. */
  readonly seen?: Seen;
}

/** What a user may choose. Everything has a default. */
export interface SimulatorOptions extends Partial<InstanceConfig> {
  readonly model?: string | ModelShape;
  readonly hardware?: string | Gpu;
  readonly tp?: number;
  readonly memoryUtilization?: number;
  /** Used unless `latency` is given. */
  readonly latencyModel?: typeof LATENCY_MODELS[number];
  readonly alphas?: readonly number[];
  readonly betas?: readonly number[];
  readonly instances?: number;
  readonly routing?: RoutingConfig;
  readonly programs?: ProgramOptions;
}

export const SIMULATOR_DEFAULTS = {
  maxNumSeqs: 256,
  maxBatchedTokens: 2048,
  blockTokens: 16,
  memoryUtilization: 0.9,
} as const;

/** What stands in for a limit that nobody has named. */
export const UNLIMITED = { kvBlocks: 2 ** 32, maxModelLength: 2 ** 31 - 1 } as const;

/** Fills in the defaults, and derives what follows from the model and the GPU. */
export function simulatorConfig(options: SimulatorOptions = {}): SimulatorConfig {
  const { model = DEFAULT_MODEL, hardware = DEFAULT_GPU, tp = 1, alphas } = options;
  const deployment = {
    model: typeof model === "string" ? findModel(model) : model,
    gpu: typeof hardware === "string" ? findGpu(hardware) : hardware,
    tp,
  };
  const isTrained = options.latencyModel === "trained-physics";
  const latency = options.latency ??
    (isTrained ? trainedPhysics(deployment, options.betas) : physical(deployment));
  const [joinUs, finishUs, perOutputTokenUs] = alphas?.map(Math.floor) ?? [];
  const blockTokens = options.blockTokens ?? SIMULATOR_DEFAULTS.blockTokens;
  const utilization = options.memoryUtilization ?? SIMULATOR_DEFAULTS.memoryUtilization;
  return {
    model: deployment.model.name,
    instance: {
      maxNumSeqs: options.maxNumSeqs ?? SIMULATOR_DEFAULTS.maxNumSeqs,
      maxBatchedTokens: options.maxBatchedTokens ?? SIMULATOR_DEFAULTS.maxBatchedTokens,
      longPrefillTokens: options.longPrefillTokens ?? 0,
      blockTokens,
      kvBlocks: options.kvBlocks ?? kvBlocks(deployment, utilization, blockTokens),
      maxModelLength: options.maxModelLength ?? deployment.model.maxLength,
      scheduler: options.scheduler ?? "fcfs",
      asyncScheduling: options.asyncScheduling ?? !isTrained,
      latency: alphas ? { ...latency, joinUs, finishUs, perOutputTokenUs } : latency,
    },
    instances: options.instances ?? 1,
    routing: options.routing ?? DEFAULT_ROUTING,
    ...(options.programs && { programs: options.programs }),
  };
}
