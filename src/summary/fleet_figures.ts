// The blocks of a summary that describe a simulated deployment, and what each of its parts did.
import { type InstanceConfig, type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import type { Call } from "../sim/fleet/flight.ts";
import type { Fleet } from "../sim/fleet/fleet.ts";
import { gpuCount } from "../sim/fleet/options.ts";
import { type Rejection, REJECTIONS } from "../sim/fleet/rejections.ts";
import type { Instance } from "../sim/instance.ts";
import type { Rank } from "../sim/rank.ts";
import { rounded, toMs } from "./figures.ts";

type Figure = number | null;

/** What a latency profile does not tell is null. */
interface InstanceFigures {
  readonly hardware: string | null;
  readonly tp: Figure;
  readonly dp: number;
  readonly kv_cache_tokens: Figure;
  readonly max_num_seqs: number;
  readonly max_num_batched_tokens: number;
}

/** With pools, the figures of one instance are a decoder's. */
export interface DeploymentFigures extends InstanceFigures {
  readonly model: string;
  readonly gpus: Figure;
  readonly num_instances: number;
  readonly parameters: Figure;
  readonly active_parameters: Figure;
  readonly weight_bytes: Figure;
  readonly kv_bytes_per_token: Figure;
}

interface PoolFigures extends InstanceFigures {
  readonly instances: number;
  /** The share of the run that its instances spent in steps. */
  readonly utilization: Figure;
  readonly requests: number;
  readonly preemptions: number;
}

export interface FleetFigures {
  readonly deployment: DeploymentFigures;
  readonly pools?: {
    readonly prefill: PoolFigures;
    readonly decode: PoolFigures;
    readonly transfers: number;
    readonly transferred_bytes: number;
    readonly transfer_mean_ms: Figure;
  };
  readonly offload?: {
    readonly cpu_cache_tokens: number;
    /** Shares of the prompt tokens of all requests that were scheduled. */
    readonly gpu_hit_rate: Figure;
    readonly cpu_hit_rate: Figure;
    readonly loads: number;
    readonly loaded_bytes: number;
    readonly load_mean_ms: Figure;
  };
  readonly speculation?: {
    readonly num_speculative_tokens: number;
    readonly acceptance_length: Figure;
    readonly draft_tokens: number;
    readonly accepted_tokens: number;
  };
  readonly gateway?: {
    readonly dispatched: number;
    readonly rejected: number;
    readonly rejected_by_cause: Record<Rejection, number>;
    readonly queue_mean_ms: Figure;
    readonly peak_queue_depth: number;
  };
}

export function deploymentFigures(config: SimulatorConfig): DeploymentFigures {
  const { facts } = config.instance;
  const { hardware, ...limits } = instanceFigures(config.instance);
  return {
    model: config.model,
    hardware,
    gpus: gpuCount(config) ?? null,
    num_instances: config.instances,
    parameters: facts?.parameters ?? null,
    active_parameters: facts?.activeParameters ?? null,
    weight_bytes: facts?.weightBytes ?? null,
    kv_bytes_per_token: facts?.kvBytesPerToken ?? null,
    ...limits,
  };
}

export function fleetFigures<Owner extends Call>(
  config: SimulatorConfig,
  fleet: Fleet<Owner>,
  nowUs: number,
): FleetFigures {
  const { pools, gateway, ranks, servers: { instances } } = fleet;
  const prefillers = pools?.config.prefillers ?? 0;
  const { speculation } = config.instance;
  return {
    deployment: deploymentFigures(config),
    ...(pools && {
      pools: {
        prefill: poolFigures(
          instances.slice(0, prefillers + pools.config.shared),
          pools.remote,
          nowUs,
        ),
        decode: poolFigures(instances.slice(prefillers), pools.remote + pools.local, nowUs),
        transfers: pools.transfers,
        transferred_bytes: Math.round(pools.movedBytes),
        transfer_mean_ms: toMs(pools.movingUs / pools.transfers),
      },
    }),
    ...(config.offload && { offload: offloadFigures(ranks, instances[prefillers]) }),
    ...(speculation && { speculation: speculationFigures(ranks, speculation.drafts) }),
    ...(gateway && {
      gateway: {
        dispatched: gateway.dispatched,
        rejected: sum([...gateway.rejected.values()], (count) => count),
        rejected_by_cause: Object.fromEntries(
          Object.keys(REJECTIONS).map((why) => [why, gateway.rejected.get(why as Rejection) ?? 0]),
        ) as Record<Rejection, number>,
        queue_mean_ms: toMs(gateway.queuedUs / gateway.dispatched),
        peak_queue_depth: gateway.peakQueued,
      },
    }),
  };
}

function sum<T>(items: readonly T[], amount: (item: T) => number | undefined): number {
  return items.reduce((total, item) => total + (amount(item) ?? 0), 0);
}

function instanceFigures(config: InstanceConfig): InstanceFigures {
  const { facts, kvBlocks, blockTokens, ranks = 1 } = config;
  return {
    hardware: facts?.hardware ?? null,
    tp: facts?.tp ?? null,
    dp: ranks,
    kv_cache_tokens: kvBlocks === UNLIMITED.kvBlocks ? null : kvBlocks * blockTokens * ranks,
    max_num_seqs: config.maxNumSeqs,
    max_num_batched_tokens: config.maxBatchedTokens,
  };
}

function poolFigures(instances: readonly Instance[], requests: number, nowUs: number): PoolFigures {
  const steppers = instances.flatMap(({ steppers }) => steppers);
  return {
    instances: instances.length,
    ...instanceFigures(instances[0].config),
    utilization: rounded(sum(steppers, (one) => one.busyUs(nowUs)) / (steppers.length * nowUs)),
    requests,
    preemptions: sum(instances.flatMap(({ ranks }) => ranks), ({ batch }) => batch.preemptions),
  };
}

function offloadFigures(ranks: readonly Rank[], instance: Instance): FleetFigures["offload"] {
  const batches = ranks.map(({ batch }) => batch);
  const queried = sum(batches, (batch) => batch.prompts.tokens);
  const loads = sum(batches, ({ tier }) => tier?.loads);
  const { tier, footprint } = instance.ranks[0].batch;
  const blocks = tier!.store.totalBlocks / footprint.scale;
  return {
    cpu_cache_tokens: blocks * instance.config.blockTokens * instance.ranks.length,
    gpu_hit_rate: rounded(sum(batches, (batch) => batch.prompts.gpuHits) / queried),
    cpu_hit_rate: rounded(sum(batches, (batch) => batch.prompts.cpuHits) / queried),
    loads,
    loaded_bytes: Math.round(sum(batches, ({ tier }) => tier?.loadedBytes)),
    load_mean_ms: toMs(sum(batches, ({ tier }) => tier?.loadingUs) / loads),
  };
}

function speculationFigures(ranks: readonly Rank[], drafts: number): FleetFigures["speculation"] {
  const drafters = ranks.flatMap(({ batch }) => batch.decoders.drafter ?? []);
  const accepted = sum(drafters, (drafter) => drafter.acceptedTokens);
  return {
    num_speculative_tokens: drafts,
    acceptance_length: rounded(1 + accepted / sum(drafters, (drafter) => drafter.drafts), 3),
    draft_tokens: sum(drafters, (drafter) => drafter.draftTokens),
    accepted_tokens: accepted,
  };
}
