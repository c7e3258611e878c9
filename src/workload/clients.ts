// Makes up a trace from several clients, each with its own arrivals, lengths and sessions.
import { makeHeader } from "../trace/header.ts";
import { LIMITS } from "../trace/limits.ts";
import type { TraceRecord } from "../trace/record.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import { Prng } from "./prng.ts";
import { type Distribution, distributionSampler } from "./sampler.ts";
import { NOMINAL_TOKEN_US } from "./synthetic.ts";
import { drawWeibull } from "./weibull.ts";

/** The gaps between one client's session starts. */
export interface ClientGaps {
  readonly process: "poisson" | "gamma" | "weibull" | "constant";
  readonly shape: number;
  readonly scaleUs: number;
}

export interface Client {
  /** What all its rows have in common. */
  readonly fields: Partial<TraceRecord>;
  readonly gaps: ClientGaps;
  readonly promptTokens: Distribution;
  readonly outputTokens: Distribution;
  readonly reasonPercent?: Distribution;
  /** 0 sets none. */
  readonly timeoutUs: number;
  readonly rounds: number;
  readonly thinkTimeUs: number;
  /** Whether each round carries the prompts and replies before it. */
  readonly accumulates: boolean;
  /** Whether it starts one session and no more. */
  readonly singleSession: boolean;
}

/** At least one of the two limits must be given. */
export interface ClientsOptions {
  readonly clients: readonly Client[];
  readonly seed: number;
  /** In all. The last session is cut short if they run out. */
  readonly requests?: number;
  /** No session starts at or after this time. */
  readonly horizonUs?: number;
}

function drawGapUs({ process, shape, scaleUs }: ClientGaps, prng: Prng): number {
  if (process === "constant") return scaleUs;
  if (process === "poisson") return scaleUs * prng.exponential();
  return scaleUs * (process === "gamma" ? prng.gamma(shape) : drawWeibull(shape, prng));
}

function drawTokens(distribution: Distribution, prng: Prng): number {
  const tokens = distributionSampler(distribution).sample(0, { prng });
  return Math.min(Math.max(1, tokens), LIMITS.tokensPerRequest);
}

export function synthesizeClients(options: ClientsOptions): Trace {
  const { clients, seed, requests = Infinity, horizonUs = Infinity } = options;
  const table = new TraceTable("the generated workload");
  const chats = clients.filter(({ rounds }) => rounds > 1);
  const allAccumulate = chats.length > 0 && chats.every(({ accumulates }) => accumulates);
  // A stream for each client, so that adding one does not move the others' lengths.
  const prngs = clients.map((_, at) => Prng.stream(seed, `generated client ${at}`));
  const startsUs = clients.map(({ gaps }, at) => drawGapUs(gaps, prngs[at]));
  for (let session = 0; table.length < requests; session++) {
    const startUs = Math.min(...startsUs);
    if (startUs >= horizonUs) break;
    const at = startsUs.indexOf(startUs);
    const client = clients[at];
    for (const row of sessionRows(client, Math.round(startUs), prngs[at], allAccumulate)) {
      if (client.rounds > 1) row.sessionId = `s${session}`;
      if (table.length < requests) table.append(row);
    }
    startsUs[at] += client.singleSession ? Infinity : drawGapUs(client.gaps, prngs[at]);
  }
  const growth = allAccumulate ? { session_context_growth: "accumulate" as const } : {};
  return makeTrace(makeHeader({ workload_seed: seed, ...growth }), table);
}

/** Unless the header says that all sessions accumulate, rows that do hold their whole prompt. */
function* sessionRows(
  client: Client,
  arrivalUs: number,
  prng: Prng,
  headerAccumulates: boolean,
): Generator<Partial<TraceRecord>> {
  const { reasonPercent, timeoutUs, thinkTimeUs } = client;
  const carriesHistory = client.accumulates && !headerAccumulates;
  let historyTokens = 0;
  for (let round = 0; round < client.rounds; round++) {
    const inputTokens = historyTokens + drawTokens(client.promptTokens, prng);
    const outputTokens = drawTokens(client.outputTokens, prng);
    const percent = reasonPercent ? distributionSampler(reasonPercent).sample(0, { prng }) : 0;
    yield {
      ...client.fields,
      round,
      arrivalUs,
      inputTokens,
      outputTokens,
      reasonRatio: Math.min(1, percent / 100),
      deadlineUs: timeoutUs && arrivalUs + timeoutUs,
      thinkTimeUs: round > 0 ? thinkTimeUs : undefined,
      historyParent: round > 0 && carriesHistory ? round - 1 : undefined,
    };
    if (carriesHistory) historyTokens = inputTokens + outputTokens;
    arrivalUs += outputTokens * NOMINAL_TOKEN_US + thinkTimeUs;
  }
}
