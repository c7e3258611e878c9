// What a fit is told of the server, by flags or by the traces' headers, and what is left to find.
import type { Unknown } from "./fit.ts";
import { GPUS, knownModel, modelKey } from "../model/catalog.ts";
import {
  SIMULATOR_DEFAULTS,
  type SimulatorConfig,
  simulatorConfig,
  UNLIMITED,
} from "../sim/config.ts";
import type { Profile } from "../model/profile.ts";
import type { TraceHeader } from "../trace/header.ts";
import { bareName } from "../trace/spelling.ts";
import {
  gpuOf,
  modelOf,
  type SimulatorFlags,
  simulatorOptionsOf,
  withHeaderSettings,
} from "../cli/flags/simulator.ts";
import { note, warn } from "../cli/stdio.ts";

export interface FitPlan {
  /** The limits, and a latency model to start from. */
  readonly start: SimulatorConfig;
  readonly unknowns: readonly Unknown[];
  /** What the deployment is called, as far as anyone has said. */
  readonly names: Profile["server"];
}

export async function planFit(
  given: SimulatorFlags,
  headers: readonly TraceHeader[],
): Promise<FitPlan> {
  const header = headers.find(({ server }) => server?.model) ?? headers[0];
  const flags = withHeaderSettings(given, header.server);
  const name = flags.model ?? (header.server?.model || undefined);
  const models = new Set(
    headers.flatMap(({ server }) => server?.model ? modelKey(server.model) : []),
  );
  if (models.size > 1) warn("the traces' headers name different models; fit each server by itself");

  // Where the catalog has the model or the GPU, the fit starts from it. It needs neither.
  const model = flags.modelConfigFolder === undefined
    ? knownModel(name ?? "")
    : await modelOf(flags);
  const isListed = GPUS.some((gpu) => bareName(gpu.name) === bareName(flags.hardware ?? ""));
  const isDescribed = isListed || (flags.hardware && flags.hardwareConfig) !== undefined;
  const hardware = isDescribed ? await gpuOf(flags) : undefined;
  if (flags.hardware !== undefined && !(hardware && model)) {
    note("the catalog lacks the model or the GPU, so the fit starts from a typical server");
  }

  const blockTokens = flags.blockSizeInTokens ?? SIMULATOR_DEFAULTS.blockTokens;
  const noted = (key: string): number | undefined => {
    const value = header.notes?.[key];
    return typeof value === "number" && value >= 1 ? Math.floor(value) : undefined;
  };
  const told = flags.totalKvBlocks ??
    (Math.floor((noted("kv_cache_tokens") ?? 0) / blockTokens) || undefined);
  const usual = simulatorConfig({
    ...simulatorOptionsOf(flags),
    model,
    hardware,
    kvBlocks: told ?? (model && hardware ? undefined : UNLIMITED.kvBlocks),
    maxModelLength: flags.maxModelLen ?? UNLIMITED.maxModelLength,
    instances: flags.numInstances ?? Math.min(noted("servers") ?? 1, 4096),
  });
  const { instance } = usual;
  const joinUs = instance.latency.joinUs + (header.network?.measured_rtt_ms ?? 0) * 1000;
  const start = { ...usual, instance: { ...instance, latency: { ...instance.latency, joinUs } } };
  const known: Record<Unknown, unknown> = {
    kvBlocks: told,
    maxNumSeqs: flags.maxNumSeqs,
    asyncScheduling: flags.asyncScheduling,
    model,
  };
  return {
    start,
    unknowns: (Object.keys(known) as Unknown[]).filter((key) => known[key] === undefined),
    names: {
      model: name ?? model?.name,
      hardware: flags.hardware,
      tp: flags.tp,
      gpu_memory_utilization: flags.gpuMemoryUtilization,
    },
  };
}
