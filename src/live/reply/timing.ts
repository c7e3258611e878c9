// When a reply's tokens came, as far as the times of its chunks and its counts can tell.
import type { Histogram } from "../../engine/histogram.ts";
import { BLANK, type TraceRecord } from "../../trace/record.ts";
import type { Choice } from "./choice.ts";

/** No server makes tokens this close together, so chunks that are came in one burst. */
const BURST_GAP_US = 250;
/** A burst of this many is more than speculation or a busy moment explains. */
const BURST_SIZE = 8;
/** A reply quicker than either of these was not held up anywhere. */
const HELD_US = 50_000;
const HELD_US_A_TOKEN = 1000;
/** Tokens vary in length, so a first chunk must look this long to count as more than one. */
const LEAST_GUESSED_TOKENS = 4;
const TOLERATED_SHARE = 0.1;

export interface Timing {
  /** The first token and the last; BLANK if the reply was not streamed, or had none. */
  readonly firstUs: number;
  readonly lastUs: number;
  /** The finish reason, or else the last token. */
  readonly endUs: number;
  /** Tokens made by `firstUs`. They have no share in the gaps after it. */
  readonly firstChunkTokens: number;
  /** The tokens after those, and the times of the first chunk and of the chunks that held them. */
  readonly laterTokens: number;
  readonly timesUs: readonly number[];
  /** Whether something on the way held the stream up. Undefined for a reply too short to tell. */
  readonly isBuffered: boolean | undefined;
}

/** What the server counted for a choice. */
export interface Counts {
  readonly tokens: number;
  /** Of those, the reasoning that was never sent. */
  readonly hiddenTokens: number;
  /** Whether the counts are ours, and so cannot check the chunks. */
  readonly isEstimated: boolean;
}

/** The timing of a reply that came whole: only its end is known. */
export function wholeTiming({ finishUs }: Choice, { tokens }: Counts): Timing {
  return {
    firstUs: BLANK,
    lastUs: BLANK,
    endUs: finishUs,
    firstChunkTokens: 1,
    laterTokens: 0,
    timesUs: [],
    isBuffered: tokens >= BURST_SIZE || undefined,
  };
}

export function streamTiming(choice: Choice, counts: Counts, sentUs: number): Timing {
  const { tokens, hiddenTokens } = counts;
  const shown = tokens - hiddenTokens;
  let timesUs = tokenTimes(choice, shown, counts.isEstimated);
  const [firstUs = BLANK] = timesUs;
  const lastUs = timesUs.at(-1) ?? BLANK;
  const bursts = burstsOf(timesUs, shown);
  const isBuffered = shown < BURST_SIZE ? undefined : (
    (bursts.length === 1 || timesUs.length >= BURST_SIZE * bursts.length) &&
    lastUs - sentUs >= Math.max(HELD_US, tokens * HELD_US_A_TOKEN)
  );
  let first = Math.max(choice.firstTokens ?? 0, hiddenTokens + guessedFirst(choice, shown));
  first = Math.min(first, tokens - (timesUs.length - 1));
  if (timesUs.length === 1 || (isBuffered && bursts.length === 1)) first = tokens;
  else if (isBuffered) {
    const chunks = timesUs.indexOf(bursts[1]);
    first += Math.round((tokens - first) * (chunks - 1) / (timesUs.length - 1));
    timesUs = [...bursts.slice(0, -1), lastUs];
  }
  const firstChunkTokens = Math.max(1, first);
  return {
    firstUs,
    lastUs,
    endUs: Math.max(lastUs, choice.finishUs),
    firstChunkTokens,
    laterTokens: Math.max(0, tokens - firstChunkTokens),
    timesUs,
    isBuffered,
  };
}

/** When each burst of chunks began. */
function burstsOf(timesUs: readonly number[], tokens: number): number[] {
  if (timesUs.at(-1)! - timesUs[0] < tokens * BURST_GAP_US) return [timesUs[0]];
  return timesUs.filter((us, at) => at === 0 || us - timesUs[at - 1] >= BURST_GAP_US);
}

/** The times of the chunks that held tokens. The count of tokens settles the doubtful ones. */
function tokenTimes(choice: Choice, tokens: number, isEstimated: boolean): readonly number[] {
  const { timesUs, deltas, finishUs } = choice;
  // The token that ends a reply has no text, and comes with the finish reason.
  const endsInToken = choice.finishedApart && !isEstimated && tokens === deltas + 1;
  if (endsInToken || (deltas === 0 && finishUs !== BLANK)) return [...timesUs, finishUs];
  // Empty chunks beyond the count were sent to open the stream, or to keep it alive.
  const spare = deltas - Math.max(1, tokens);
  if (spare <= 0) return timesUs;
  const from = Math.min(spare, choice.emptyFirst);
  return timesUs.slice(from, timesUs.length - Math.min(spare - from, choice.emptyLast));
}

/** The tokens in the first chunk, by its share of the text. */
function guessedFirst(
  { firstChars, chars, emptyFirst, firstTokens }: Choice,
  shown: number,
): number {
  const guess = Math.round(shown * firstChars / chars);
  return firstTokens === undefined && emptyFirst === 0 && guess >= LEAST_GUESSED_TOKENS ? guess : 1;
}

/** Adds a reply's gaps. Where chunks bundle tokens, each gap is shared among its tokens. */
export function addTokenGaps(itlUs: Histogram, { timesUs, laterTokens }: Timing): void {
  const tokensPerGap = laterTokens / (timesUs.length - 1);
  let tokens = 0;
  let fromUs = timesUs[0];
  for (let at = 1; at < timesUs.length; at++) {
    const weight = Math.floor(at * tokensPerGap + 1e-6) - tokens;
    if (weight <= 0) continue;
    itlUs.add((timesUs[at] - fromUs) / weight, weight);
    tokens += weight;
    fromUs = timesUs[at];
  }
}

/** The cells of a completed request's row that give its timing again. */
export function timingCells(
  { firstUs, lastUs, endUs, firstChunkTokens }: Timing,
  epochUs: number,
): Pick<TraceRecord, "firstChunkUs" | "lastChunkUs" | "firstChunkTokens" | "lastTokenUs"> {
  return {
    firstChunkUs: firstUs === BLANK ? 0 : epochUs + firstUs,
    lastChunkUs: epochUs + endUs,
    firstChunkTokens: firstChunkTokens > 1 ? firstChunkTokens : BLANK,
    lastTokenUs: lastUs !== BLANK && endUs > lastUs ? epochUs + lastUs : 0,
  };
}

/** Counts the replies that were asked for as streams and did not come as they were made. */
export class Buffering {
  judged = 0;
  buffered = 0;

  add({ isBuffered }: Timing): void {
    if (isBuffered !== undefined) this.judged++;
    if (isBuffered) this.buffered++;
  }

  /** Says what is wrong, if more than a few were. */
  get fault(): string | undefined {
    if (this.buffered <= TOLERATED_SHARE * this.judged) return undefined;
    return `${this.buffered} of ${this.judged} streams came whole or in bursts, so their TTFT and ` +
      "ITL are not the server's; turn off response buffering in the gateway, or go round it";
  }
}
