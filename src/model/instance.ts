// One server, as plain data with nothing left to look up. An optional key that is absent means what
// an event log or a profile without it meant.
import type { LatencyModel, Span } from "./latency.ts";
import type { SCHEDULERS } from "./limits.ts";

/** With data-parallel ranks, the limits and the cache are each rank's. */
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
  /** A request is admitted only if its whole prompt fits, not just its first chunk. */
  readonly reservesWholePrompt?: boolean;
  /** `longPrefillTokens` does not hold for a request that is alone. */
  readonly uncapsLonePrefill?: boolean;
  /** Absent: on. */
  readonly prefixCaching?: boolean;
  /** Absent: every layer keeps every token. */
  readonly cacheLayout?: CacheLayout;
  readonly speculation?: Speculation;
  /** Data-parallel ranks, which step together. Absent: 1. */
  readonly ranks?: number;
  /** Absent where only the speed is known, as with a profile. */
  readonly facts?: DeploymentFacts;
}

/**
 * What a request holds where layers differ. A block is `blockTokens` tokens in the layers that keep
 * every token or, if there are none, in the local ones.
 */
export interface CacheLayout {
  /** Whether any layer keeps every token. */
  readonly keepsAll: boolean;
  /** Layers that keep only what they still see. `blockTokens` of those take `weight` blocks. */
  readonly local?: Span & { readonly weight: number };
  /** Whole blocks that each running request holds for its linear and Mamba layers. */
  readonly stateBlocks: number;
  /** A prefix hit is a multiple of this, where such a state is kept. A multiple of `blockTokens`. */
  readonly hitTokens: number;
}

export interface Speculation {
  /** Tokens drafted for each decoder in each step. */
  readonly drafts: number;
  /** The mean tokens that a decoder gains in a step: 1 to `drafts` + 1. */
  readonly acceptanceLength: number;
}

/** What an instance is made of. */
export interface DeploymentFacts {
  readonly hardware: string;
  readonly tp: number;
  /** Of one instance: tp × ranks. */
  readonly gpus: number;
  readonly parameters: number;
  readonly activeParameters: number;
  /** One copy. */
  readonly weightBytes: number;
  /** One copy, for a further token of a long context. */
  readonly kvBytesPerToken: number;
  /** One block on one GPU, copied heads included. A rank's block is `tp` times this. */
  readonly gpuBlockBytes: number;
  /** What else was chosen, by the names of the flags, so that two runs can be told apart. */
  readonly choices?: Readonly<Record<string, string | number | boolean>>;
  /** The share by which `physical` has typically missed the speed of this family of models. */
  readonly error?: number;
  /** What the figures of a run rest on, for whoever shows them to repeat as warnings. */
  readonly caveats: readonly string[];
}
