// How a request ended, and the columns of numbers that every figure is worked out from.
import { NumberColumn } from "../trace/column.ts";
import { BLANK, type Fate, FATES } from "../trace/record.ts";

/** How one request ended. Times are on the run's clock; BLANK is "never" or "not known". */
export interface Outcome {
  readonly id: number;
  /** It loaded the server, and is in no figure. */
  readonly isWarmUp?: boolean;
  readonly sessionId: string;
  readonly round: number;
  readonly sloClass: string;
  readonly tenant: string;
  readonly model: string;
  readonly fate: Fate;
  readonly cause: string;
  readonly finishReason: string;
  /** The think time that it waited after its parents, or BLANK if it went by the clock. */
  readonly waitUs: number;
  readonly dueUs: number;
  /** Latencies count from here. */
  readonly sentUs: number;
  readonly firstTokenUs: number;
  readonly lastTokenUs: number;
  readonly endUs: number;
  /** From being sent to first being scheduled on the server. */
  readonly queuedUs: number;
  /** Spent waiting for KV blocks to arrive before the first token. It is no part of `queuedUs`. */
  readonly transferUs?: number;
  /** Held by a program scheduler, which is part of the time to first token. */
  readonly pausedUs: number;
  /** The whole prompt. */
  readonly promptTokens: number;
  /** As asked. */
  readonly outputTokens: number;
  readonly generatedTokens: number;
  /** Made by the time of the first chunk, so in no gap; 1 if absent. BLANK: it was not streamed. */
  readonly firstChunkTokens?: number;
  readonly cachedTokens: number;
}

export const COMPLETED = FATES.indexOf("completed");
const CUT = FATES.indexOf("still_queued");

/** Whether a fate, by its index, is that of a request which the run's end overtook. */
export function isCut(fate: number): boolean {
  return fate >= CUT;
}

export class Timings {
  /** An index into FATES. */
  readonly fate = new NumberColumn(COMPLETED);
  /** 1 if it waited for other requests. */
  readonly dependent = new NumberColumn();
  /** How long after its due time it was sent, or was given up unsent. */
  readonly lagUs = new NumberColumn();
  /** BLANK if it never was. */
  readonly sentUs = new NumberColumn(BLANK);
  readonly ttftUs = new NumberColumn(BLANK);
  /** From the first token to the last. */
  readonly decodeUs = new NumberColumn();
  /** From being sent to its end, whatever its fate. 0 if the client held it until the run's end. */
  readonly e2eUs = new NumberColumn(BLANK);
  readonly queuedUs = new NumberColumn(BLANK);
  readonly transferUs = new NumberColumn();
  readonly pausedUs = new NumberColumn(BLANK);
  readonly promptTokens = new NumberColumn();
  readonly generatedTokens = new NumberColumn();
  readonly firstChunkTokens = new NumberColumn(1);
  /** Of a request that was cut: what it had still to make. */
  readonly owedTokens = new NumberColumn();
  readonly cachedTokens = new NumberColumn(BLANK);

  set(row: number, outcome: Outcome): void {
    const { dueUs, sentUs, endUs, firstTokenUs, generatedTokens } = outcome;
    const fate = outcome.fate === "completed" ? COMPLETED : FATES.indexOf(outcome.fate);
    const wasSent = sentUs !== BLANK;
    const hasToken = wasSent && firstTokenUs !== BLANK;
    const wasHeld = !wasSent && endUs !== BLANK && isCut(fate);
    this.fate.set(row, fate);
    this.dependent.set(row, wasSent && outcome.waitUs !== BLANK ? 1 : 0);
    this.lagUs.set(row, wasSent ? sentUs - dueUs : wasHeld ? endUs - dueUs : 0);
    this.sentUs.set(row, sentUs);
    this.ttftUs.set(row, hasToken ? firstTokenUs - sentUs : BLANK);
    this.decodeUs.set(row, hasToken && fate === COMPLETED ? outcome.lastTokenUs - firstTokenUs : 0);
    this.e2eUs.set(row, wasSent ? endUs - sentUs : wasHeld ? 0 : BLANK);
    this.queuedUs.set(row, outcome.queuedUs);
    this.transferUs.set(row, outcome.transferUs ?? 0);
    this.pausedUs.set(row, wasSent ? outcome.pausedUs : BLANK);
    this.promptTokens.set(row, outcome.promptTokens);
    this.generatedTokens.set(row, generatedTokens);
    this.firstChunkTokens.set(row, outcome.firstChunkTokens ?? 1);
    this.owedTokens.set(row, isCut(fate) ? Math.max(0, outcome.outputTokens - generatedTokens) : 0);
    this.cachedTokens.set(row, wasSent ? outcome.cachedTokens : BLANK);
  }

  /** How many gaps between a completed row's tokens were timed. */
  gaps(row: number): number {
    const early = this.firstChunkTokens.get(row);
    // Tokens that all came in one instant were held up somewhere, and show nothing of their pace.
    if (early === BLANK || !(this.decodeUs.get(row) > 0)) return 0;
    return Math.max(0, this.generatedTokens.get(row) - early);
  }

  /** The mean of those gaps; BLANK if there are none. */
  meanItlUs(row: number): number {
    const gaps = this.gaps(row);
    return gaps === 0 ? BLANK : this.decodeUs.get(row) / gaps;
  }
}
