// The library's contract. src/index.ts is checked against it. Times in options are microseconds.

/** A bad file or option. The message holds the place, the cause and the remedy. */
export class InputError extends Error {}

/** A trace that has been read and checked. One serves any number of runs. */
export interface Trace {
  /** Such as `v2` or `mooncake`. */
  readonly format: string;
  readonly table: { readonly length: number };
  readonly sessions: { readonly count: number };
}

/** Reads any format and layout that the command line reads. */
export function loadTrace(
  path: string,
  options?: { readonly warn?: (message: string) => void; readonly hashBlockTokens?: number },
): Promise<Trace>;

/** Runs to the end on the calling thread. */
export function simulate(trace: Trace, options?: SimulateOptions): Run;

/** Everything has the command line's default, but nothing comes from the trace header's server. */
export interface SimulateOptions {
  readonly sessions?: {
    readonly mode?: "fixed" | "closed-loop";
    /** Above 0, it replaces the trace's think times. */
    readonly thinkTimeUs?: number;
    readonly maxThinkTimeUs?: number;
    readonly contextGrowth?: "none" | "accumulate" | "infer";
    readonly cancelOnFailure?: boolean;
  };
  readonly scenario?: {
    readonly seed?: number;
    readonly traffic?: Traffic;
    /** Sessions to start, looping the trace as needed. Default: one pass. */
    readonly numSessions?: number;
    /** The run is cut here. */
    readonly horizonUs?: number;
    readonly timeoutUs?: number;
  };
  readonly simulator?: {
    readonly model?: string;
    readonly hardware?: string;
    readonly tp?: number;
    readonly instances?: number;
    readonly latencyModel?: "physical" | "trained-physics";
    readonly maxNumSeqs?: number;
    readonly maxBatchedTokens?: number;
    readonly blockTokens?: number;
    readonly kvBlocks?: number;
    readonly memoryUtilization?: number;
    readonly maxModelLength?: number;
    readonly scheduler?: "fcfs" | "priority-fcfs";
  };
  readonly warn?: (message: string) => void;
}

/** When sessions start. */
export type Traffic =
  | { readonly kind: "recorded"; readonly speed: number }
  | {
    readonly kind: "rate";
    readonly rate: number;
    readonly arrival: { kind: "poisson" | "fixed" } | { kind: "gamma"; shape: number };
  }
  | { readonly kind: "concurrent"; readonly sessions: number; readonly rampupUs: number };

/** A simulation that has ended. */
export interface Run {
  /** What `replay` prints. */
  summarize(
    slo?: { readonly ttft?: number; readonly itl?: number; readonly e2e?: number },
  ): Summary;
  /** What `--results-path` writes. */
  results(): RequestResult[];
}

type Counts<Key extends string> = { readonly [K in Key]: number };

type Latencies<Name extends string> = {
  readonly [Key in `${Name}_${"mean" | "p50" | "p90" | "p95" | "p99"}_ms`]: number | null;
};

export type Summary =
  & Counts<
    | `${"total" | "completed" | "failed" | "timed_out" | "cancelled" | "not_started"}_requests`
    | `${"injected" | "length_capped"}_requests`
    | "dropped_unservable"
    | `still_${"queued" | "running"}`
    | `total_${"input" | "output"}_tokens`
    | "duration_s"
    | `${"responses" | "tokens"}_per_sec`
  >
  & Latencies<"ttft" | "itl" | "e2e">
  & {
    readonly preemption_count: number | null;
    readonly scheduling_delay_p99_ms: number | null;
    readonly cache_hit_rate: number | null;
    readonly goodput_rps?: number | null;
    readonly slo_attainment?: number | null;
    readonly stop_reason: string | null;
    readonly failures: Record<string, number>;
    readonly per_class?: Record<string, Latencies<"ttft" | "e2e">>;
    readonly per_tenant?: Record<string, Latencies<"ttft" | "e2e">>;
    readonly sessions:
      & Counts<"total" | "completed" | "cancelled" | "interrupted">
      & Latencies<"duration" | "first_round_ttft" | "later_round_ttft">;
    readonly health: readonly { name: string; passed: boolean; note?: string }[];
  };

export type RequestResult =
  & Counts<"request_id" | "round_index" | "start_us" | "e2e_us" | "input_tokens" | "output_tokens">
  & { readonly [Key in "ttft_us" | "itl_mean_us" | "cached_tokens"]: number | null }
  & { readonly [Key in "session_id" | "slo_class" | "model"]: string };
