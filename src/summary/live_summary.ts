// The summary of a live run: the common one, with checks that the client did not distort it.
import type { Outcomes } from "../engine/outcomes.ts";
import { forcingFields } from "../live/dialects.ts";
import type { LiveRun } from "../live/live_run.ts";
import type { ProgramReleaser } from "../live/programs.ts";
import { LENGTH_TOLERANCE_TOKENS, type LengthErrors, type Tally } from "../live/tally.ts";
import { limitsOf } from "../live/server_facts.ts";
import type { TraceNotes } from "../trace/header.ts";
import { BLANK } from "../trace/record.ts";
import { rounded, rowsWhere, type Spread, spreadOver, toMs } from "./figures.ts";
import { type HealthCheck, healthCheck } from "./health.ts";
import { evidenceOf, liveBottleneck, liveTtftParts } from "./live_bottleneck.ts";
import { summarize, type Summary, type SummaryContext } from "./summary.ts";

export interface LiveFigures {
  readonly servers: string[];
  readonly model: string;
  readonly salt: string;
  readonly peak_in_flight: number;
  /** Sent again because the server had closed an idle connection. */
  readonly retried_requests: number;
  /** Completed requests whose token counts are estimates, for want of usage. */
  readonly estimated_requests: number;
  readonly cache_hit_source: "usage" | "metrics" | null;
  /** The server's words for the first failure of each cause. */
  readonly failure_examples: Record<string, string>;
}

export interface LiveSummary extends Summary {
  /** From the servers' counters, if they speculate. */
  readonly speculation?: { acceptance_length: number; num_speculative_tokens: number | null };
  readonly live: LiveFigures;
}

/** A client this far behind at the 99th percentile has changed the load or blurred the timings. */
const LATE_US = 25_000;

export function summarizeLive(
  run: LiveRun,
  { slos, health = [] }: Pick<SummaryContext, "slos" | "health"> = {},
): LiveSummary {
  const { engine, servers, tally } = run;
  const { cacheHitRate, acceptanceLength, speculativeTokens = null } = run.meter.growth();
  const checks = liveHealth(run, lagsOf(engine.outcomes));
  const source = tally.usageHasCache ? "usage" : cacheHitRate === undefined ? null : "metrics";
  const hitRate = source === "usage" ? tally.cachedTokens / tally.promptTokens : cacheHitRate;
  return {
    ...summarize(engine.outcomes, {
      ...liveContext(run),
      slos,
      engine,
      health: [...checks, ...health],
    }),
    cache_hit_rate: rounded(hitRate ?? NaN),
    ...(acceptanceLength && {
      speculation: {
        acceptance_length: acceptanceLength,
        num_speculative_tokens: speculativeTokens,
      },
    }),
    live: {
      servers: servers.endpoints.map(({ name }) => name),
      model: servers.model.id,
      salt: servers.options.salt,
      peak_in_flight: run.target.peakOpen,
      retried_requests: servers.endpoints.reduce((sum, { client }) => sum + client.retries, 0),
      estimated_requests: tally.estimated,
      cache_hit_source: source,
      failure_examples: Object.fromEntries(tally.examples),
    },
  };
}

/** What the servers' metrics add to a summary, so far. */
export function liveContext(
  run: LiveRun,
): Pick<SummaryContext, "bottleneck" | "ttftParts" | "preemptions"> {
  const evidence = evidenceOf(run);
  return {
    bottleneck: liveBottleneck(evidence),
    ttftParts: liveTtftParts(evidence.growth),
    preemptions: evidence.growth.preemptions,
  };
}

/** What a trace's header notes of the servers, which `replay fit` would otherwise have to be told. */
export function liveNotes({ meter, tally, servers }: LiveRun): TraceNotes {
  const limits = limitsOf(meter.first);
  const sizes = servers.endpoints.map((_, at) => meter.first[at]?.kvCapacityTokens ?? 0);
  const { acceptanceLength, speculativeTokens } = meter.growth();
  const { fault, buffered } = tally.buffering;
  return {
    servers: servers.endpoints.length,
    engines: limits.engines || undefined,
    kv_cache_tokens: Math.min(...sizes) || undefined,
    engine_kv_cache_tokens: limits.kvCacheTokens,
    block_size: limits.blockTokens,
    acceptance_length: acceptanceLength,
    speculative_tokens: speculativeTokens,
    ...(fault && { buffered_requests: buffered }),
  };
}

/** The checks of a live run, given how long after their due times its requests were sent. */
export function liveHealth(run: LiveRun, lagUs: Spread): HealthCheck[] {
  const { servers, tally, target } = run;
  const { style } = servers.options;
  const { judged, buffered, fault = false } = tally.buffering;
  const unforced = style.outputLength === "exact" && !forcingFields(style, 1)
    ? `; ${style.serverType} cannot be made to reach a length through --api-format ${style.apiFormat}`
    : "";
  return [
    dispatchLag(lagUs, target.limited),
    clientOverload(run),
    lengths("prompt", tally.prompts),
    ...(style.outputLength === "free" ? [] : [lengths("output", tally.outputs, unforced)]),
    tokenCounts(tally),
    healthCheck("stream_buffering", { samples: judged, buffered }, fault, judged > 0),
    ...(target.releaser ? [releases(target.releaser)] : []),
  ];
}

/** How long after their due times requests were sent. */
export function lagsOf(outcomes: Outcomes): Spread {
  const sent = rowsWhere(outcomes.length, (row) => outcomes.sentUs.get(row) !== BLANK);
  return spreadOver(sent, (row) => outcomes.lagUs.get(row));
}

export function dispatchLag(lagUs: Spread, limited?: number): HealthCheck {
  const [p50_ms, p99_ms, max_ms] = [50, 99, 100].map((rank) => toMs(lagUs.percentile(rank)));
  const cause = limited
    ? `${limited} waited for --max-concurrency or the limit on open files`
    : "the client could not keep up";
  return healthCheck(
    "dispatch_lag",
    {
      samples: lagUs.count,
      mean_ms: toMs(lagUs.mean),
      p50_ms,
      p99_ms,
      max_ms,
      limited,
    },
    lagUs.percentile(99) > LATE_US &&
      `requests went out ${p99_ms} ms late at p99, which their latencies leave out: ${cause}`,
    lagUs.count > 0,
  );
}

function clientOverload({ loop: { delayUs, cpuShare } }: LiveRun): HealthCheck {
  const delayMs = toMs(delayUs.percentile(99));
  return healthCheck(
    "client_overload",
    { event_loop_delay_p99_ms: delayMs, cpu_share: rounded(cpuShare, 3) },
    delayUs.percentile(99) > LATE_US &&
      `the client ran ${delayMs} ms behind at p99, which blurs its timings; give it a free core, ` +
        "or split the load with --shard",
    delayUs.count > 10,
  );
}

function lengths(kind: "prompt" | "output", errors: LengthErrors, cause = ""): HealthCheck {
  const { samples, off, worstTokens, meanError } = errors;
  return healthCheck(
    `${kind}_lengths`,
    { samples, off, worst_tokens: worstTokens, mean_error: rounded(meanError) },
    off > 0 && `${off} of ${samples} ${kind}s were more than ${LENGTH_TOLERANCE_TOKENS} tokens ` +
        `off their length, by up to ${worstTokens}${cause}`,
    samples > 0,
  );
}

function tokenCounts({ estimated }: Tally): HealthCheck {
  return healthCheck(
    "token_counts",
    { estimated },
    estimated > 0 && `the server gave no usage for ${estimated} requests, so their token counts ` +
        "are estimates",
  );
}

function releases({ released, failed, cause }: ProgramReleaser): HealthCheck {
  return healthCheck(
    "program_releases",
    { released, failed },
    failed > 0 &&
      `${failed} programs could not be released (${cause}), and keep their room until ` +
        "they expire; --program-id needs a server with POST /programs/release",
  );
}
