// The library's contract. src/library/ is checked against it. Times in options are microseconds.

/** A bad file or option. The message holds the place, the cause and the remedy. */
export class InputError extends Error {}

/** The work could not be carried out, as when a server cannot be reached. */
export class RunError extends Error {}

/** A trace that has been read and checked. One serves any number of runs. */
export interface Trace {
  /** Such as `v2` or `mooncake`. */
  readonly format: string;
  readonly table: { readonly length: number };
  readonly sessions: { readonly count: number };
}

export interface Warns {
  /** Nothing is printed; warnings come here. */
  readonly warn?: (message: string) => void;
}

export interface Stops {
  /** A fit or a plan then rejects. Anything else resolves with what it had measured. */
  readonly signal?: AbortSignal;
}

/** Reads any format and layout that the command line reads. */
export function loadTrace(path: string, options?: LoadOptions): Promise<Trace>;

export interface LoadOptions extends Warns {
  readonly hashBlockTokens?: number;
  /** As `--columns`: a table's column for each role, such as `{ time: "created_at" }`. */
  readonly columns?: Readonly<Record<string, string>>;
  readonly timeUnit?: "s" | "ms" | "us" | "ns";
}

/** Makes up a trace, with the defaults of `replay generate`. Lengths and think time are means. */
export function generate(options?: GenerateOptions): Trace;

export type GenerateOptions = {
  readonly [
    Key in
      | "rate"
      | "requests"
      | "rounds"
      | "seed"
      | "thinkTimeUs"
      | `${"prompt" | "output" | "prefix"}Tokens`
  ]?: number;
};

/** A trace as one text, which `loadTrace` and every command read. */
export function formatTrace(trace: Trace): string;

/** Runs to the end on the calling thread. */
export function simulate(trace: Trace, options?: SimulateOptions): Run;

/** The same in slices, so that the program goes on meanwhile and can stop it. */
export function simulateAsync(trace: Trace, options?: SimulateOptions & Stops): Promise<Run>;

/** Replays against real servers. With a trace from `generate`, this is `replay observe`. */
export function replayLive(
  trace: Trace,
  options: LiveOptions,
): Promise<Run>;

export interface LiveOptions extends PlayOptions, Stops {
  readonly server: Server;
}

/** A server's latencies and limits, as `replay fit` learns them. */
export interface Profile {
  readonly server: { readonly max_num_seqs?: number; readonly total_kv_blocks?: number };
  readonly latency: { readonly per_step_us: number };
}

export interface FittedProfile extends Profile {
  readonly fit: {
    readonly held_out: {
      readonly [Key in "e2e_mean_error" | "ttft_median_error" | "e2e_mape"]: number | null;
    };
  };
}

export function loadProfile(path: string, options?: Warns): Promise<Profile>;

/** A profile as the YAML that `loadProfile` and `--latency-profile` read. */
export function formatProfile(profile: Profile): string;

/** Learns a profile from traces with timings, all of one server. */
export function fit(
  traces: Trace | readonly Trace[],
  options?: FitOptions,
): Promise<FittedProfile>;

export interface FitOptions extends Warns, Stops {
  /** What is known of the server. */
  readonly simulator?: Omit<Simulator, "profile">;
}

/** Finds the highest load, or the fewest instances, that meets an SLO. */
export function sweep(trace: Trace, options: SweepOptions): Promise<SweepResult>;

/** What every search is asked. */
export interface Question extends SimulateOptions, Stops {
  readonly slo: Slo;
  /** The share of requests that must meet it. */
  readonly attainment?: number;
}

export interface SweepOptions extends Question {
  /** In place of the simulator. */
  readonly server?: Server;
  /** Default: what the traffic goes by, else the rate. */
  readonly search?: "rate" | "concurrency" | "speed" | "instances";
  readonly min?: number;
  readonly max?: number;
  /** Stop once a value within this share of the answer has failed. */
  readonly precision?: number;
  /** A file that each point is saved to, and that the sweep resumes from. */
  readonly checkpoint?: string;
}

/** The answer may lie anywhere from `low` to `high`. */
export interface Answer {
  readonly answer: number | null;
  readonly low: number | null;
  readonly high: number | null;
  /** The flags whose values were guessed, and could move it. */
  readonly assumed: readonly string[];
  readonly warnings: readonly string[];
}

/** Probes a live server, fits it, searches, and confirms the answer live. It briefly overloads it. */
export function capacity(
  trace: Trace,
  options: CapacityOptions,
): Promise<{ result: CapacityResult; profile?: FittedProfile }>;

/** `simulator` is what is known of the server already. */
export interface CapacityOptions extends Question {
  readonly server: Server;
  readonly search?: "rate" | "concurrency" | "speed";
  readonly budgetUs?: number;
  /** No load is sent above this. */
  readonly max?: number;
}

/** What `replay capacity` prints. */
export interface CapacityResult extends Answer {
  readonly confirmed: boolean;
  readonly bottleneck: Summary["bottleneck"];
}

/** Finds the cheapest deployments that carry a trace within an SLO. */
export function plan(trace: Trace, options: PlanOptions): Promise<PlanResult>;

/** What `simulator` gives is held fixed. */
export interface PlanOptions extends Question {
  /** Default: those with a price. */
  readonly hardware?: readonly string[];
  /** For a GPU and an hour, by its name. */
  readonly prices?: Readonly<Record<string, number>>;
  /** The share by which the load is raised, as a margin. */
  readonly headroom?: number;
  /** Find the highest load on so many GPUs instead. */
  readonly maxGpus?: number;
}

/** What `replay plan` prints. A plan's `flags` hold only what the search chose. */
export interface PlanResult {
  readonly plans: readonly (Counts<"gpus" | "tp" | "dp" | "num_instances" | "load"> & {
    readonly hardware: string | null;
    readonly cost_per_hour: number | null;
    readonly vllm_args: string | null;
    readonly flags: readonly string[];
  })[];
  readonly warnings: readonly string[];
}

/** What `replay sweep` prints. */
export interface SweepResult extends Answer {
  readonly results: readonly {
    readonly status: string;
    readonly message: string;
    readonly points: readonly (Latencies<"ttft" | "itl" | "e2e"> & {
      readonly value: number | null;
      readonly passed: boolean | null;
      readonly slo_attainment: number | null;
    })[];
  }[];
}

/** How a trace is played. Everything has the command line's default. */
export interface PlayOptions extends Warns {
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
}

/** Nothing comes from the trace header's server. */
export interface SimulateOptions extends PlayOptions {
  readonly simulator?: Simulator;
}

export interface Simulator {
  /** In place of a model and a GPU. The limits below still apply. */
  readonly profile?: Profile;
  readonly model?: string;
  readonly hardware?: string;
  readonly tp?: number;
  /** Data-parallel ranks in an instance. */
  readonly ranks?: number;
  readonly expertParallel?: boolean;
  readonly quantization?: string;
  /** Of a value in the KV cache. */
  readonly kvBytes?: 1 | 2;
  readonly engine?: "vllm" | "sglang" | "tensorrt-llm";
  readonly instances?: number;
  readonly routing?: Routing;
  readonly latencyModel?: "physical" | "trained-physics";
  readonly maxNumSeqs?: number;
  readonly maxBatchedTokens?: number;
  readonly blockTokens?: number;
  readonly kvBlocks?: number;
  readonly memoryUtilization?: number;
  readonly maxModelLength?: number;
  readonly prefixCaching?: boolean;
  readonly speculation?: { readonly drafts: number; readonly acceptanceLength: number };
  readonly scheduler?: "fcfs" | "priority-fcfs";
}

export interface Routing {
  readonly policy: "round-robin" | "least-loaded" | "session-affinity" | "weighted";
  /** For `weighted`. */
  readonly weights?: { readonly [Key in "prefixCache" | "queueDepth" | "kvUtilization"]?: number };
}

/** As the live flags. No variable of the environment is read. */
export interface Server {
  readonly url: string | readonly string[];
  readonly model?: string;
  readonly apiKey?: string;
  readonly apiFormat?: "completions" | "chat" | "responses" | "messages";
  readonly type?: "vllm" | "sglang" | "tgi" | "llama.cpp" | "ollama" | "tensorrt-llm" | "openai";
  readonly headers?: Readonly<Record<string, string>>;
  readonly extraBody?: Record<string, unknown>;
  readonly streaming?: boolean;
  /** PEM certificates to trust. */
  readonly ca?: string;
  readonly proxyUrl?: string;
  readonly maxConcurrency?: number;
  /** Between several URLs. */
  readonly routing?: Routing;
  readonly salt?: string;
  readonly tokensPerWord?: number;
}

type Limits = { readonly ttft?: number; readonly itl?: number; readonly e2e?: number };

/** Limits for every request, and for those of a class. */
export type Slo = Limits & { readonly byClass?: Readonly<Record<string, Limits>> };

/** When sessions start. */
export type Traffic =
  | { readonly kind: "recorded"; readonly speed: number }
  | {
    readonly kind: "rate";
    readonly rate: number;
    readonly arrival: { kind: "poisson" | "fixed" } | { kind: "gamma"; shape: number };
  }
  | { readonly kind: "concurrent"; readonly sessions: number; readonly rampupUs: number };

/** A run that has ended. */
export interface Run {
  /** What `replay` prints. */
  summarize(slo?: Slo): Summary;
  /** What `--results-path` writes. */
  results(): RequestResult[];
  /** What `--trace-output` writes. */
  trace(): Trace;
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
    readonly slo_attainment_floor?: number | null;
    readonly slo_undecided_requests?: number;
    readonly bottleneck: { readonly limit: string; readonly advice: string };
    readonly ttft_breakdown: {
      readonly [Key in `${"queue" | "prefill" | "transfer" | "other"}_ms`]: number | null;
    };
    readonly warnings: readonly string[];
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
