// What each probe shows, read from its times alone. The fit starts from these, and refines them.
import { isStreamed, type Observation, type ObservedRun } from "../../fit/observed.ts";
import { spreadOf } from "../../summary/figures.ts";

/** How fast an idle server is. */
export interface Pace {
  /** Between the tokens of a lone reply. */
  readonly gapUs: number;
  /** What a token adds to a long prompt's wait. */
  readonly promptTokenUs: number;
  /** The wait of the shortest prompt. */
  readonly leastWaitUs: number;
  readonly longestPrompt: number;
}

/** A request of a burst, whether it completed or not. What never came is at infinity. */
export interface Passage {
  readonly sentUs: number;
  readonly firstUs: number;
  readonly endUs: number;
  readonly promptTokens: number;
}

/** What the server held at once during a burst. */
export interface Holding {
  readonly requests: number;
  readonly tokens: number;
  /** The others waited until a reply ended, so this is all that it can hold. */
  readonly isFull: boolean;
}

/** As shares of the first reply's time: how much earlier its end may have been, and a clear stall. */
const BLUR = 0.08;
const STALL = 0.2;
const LEAST_BUNDLE = 1.25;

const median = (values: number[]): number => spreadOf(Float64Array.from(values)).percentile(50);
const firstUsOf = ({ sentUs, ttftUs }: Observation): number => sentUs + ttftUs;
const gapUsOf = ({ ttftUs, e2eUs, outputTokens }: Observation): number =>
  (e2eUs - ttftUs) / (outputTokens - 1);
const withGaps = (requests: readonly Observation[]): Observation[] =>
  requests.filter((request) => isStreamed(request) && request.outputTokens > 1);

/** From prompts of several lengths, each alone. Undefined if none was streamed. */
export function paceOf(lone: readonly Observation[]): Pace | undefined {
  const requests = withGaps(lone);
  if (requests.length === 0) return undefined;
  const lengths = requests.map(({ promptTokens }) => promptTokens);
  const [shortest, longest] = [Math.min(...lengths), Math.max(...lengths)];
  // A stall only ever adds time.
  const waitAt = (tokens: number): number =>
    Math.min(
      ...requests.filter(({ promptTokens }) => Math.abs(promptTokens / tokens - 1) < 0.2)
        .map(({ ttftUs }) => ttftUs),
    );
  const gapUs = median(requests.map(gapUsOf));
  // Part of a lone prompt's arithmetic hides behind the step that any prompt needs.
  const promptUs = Math.max(0, waitAt(longest) - waitAt(shortest)) + gapUs / 2;
  return {
    gapUs,
    promptTokenUs: promptUs / longest,
    leastWaitUs: waitAt(shortest),
    longestPrompt: longest,
  };
}

/**
 * From a burst of long prompts with short replies. Several instances get through it that many times
 * as fast as one prompt alone would suggest. Meanwhile each step is full, and each gives the replies
 * under way a token.
 */
export function prefillOf(
  burst: readonly Observation[],
  pace: Pace,
): { instances: number; tokensPerGap: number } | undefined {
  const requests = withGaps(burst).sort((a, b) => firstUsOf(a) - firstUsOf(b));
  if (requests.length < 2) return undefined;
  const startUs = Math.min(...requests.map(({ sentUs }) => sentUs));
  const spanUs = firstUsOf(requests.at(-1)!) - startUs - Math.max(0, pace.leastWaitUs - pace.gapUs);
  const tokensPerUs = requests.reduce((sum, { promptTokens }) => sum + promptTokens, 0) / spanUs;
  const early = requests.slice(0, Math.ceil(requests.length / 3));
  return {
    instances: tokensPerUs * pace.promptTokenUs,
    tokensPerGap: tokensPerUs * median(early.map(gapUsOf)),
  };
}

/** From a burst whose replies are long enough for all of it to start before the first one ends. */
export function holdingOf(burst: readonly Passage[], replyTokens: number): Holding {
  const begun = burst.filter(({ firstUs }) => firstUs < Infinity);
  const startUs = Math.min(...begun.map(({ firstUs }) => firstUs));
  const endUs = Math.min(...burst.map(({ endUs }) => endUs));
  const promptsOf = (requests: readonly Passage[]): number =>
    requests.reduce((sum, { promptTokens }) => sum + promptTokens, 0);
  // It was cut before any reply ended, so all that had begun were held together.
  if (endUs === Infinity) {
    return { requests: begun.length, tokens: promptsOf(begun), isFull: false };
  }
  const before = (share: number): number => endUs - share * (endUs - startUs);
  const held = begun.filter(({ firstUs }) => firstUs <= before(BLUR));
  const lastUs = Math.max(...held.map(({ firstUs }) => firstUs));
  // A request that the client sent late did not wait for the server.
  const waiting = burst.filter(({ sentUs, firstUs }) =>
    sentUs <= before(STALL) && firstUs > lastUs
  );
  // The steps with prompts in them were the longer ones, so this errs on the high side.
  const made = held.reduce((sum, { firstUs }) => sum + (lastUs - firstUs) / (endUs - startUs), 0);
  return {
    requests: held.length,
    tokens: promptsOf(held) + made * replyTokens,
    isFull: waiting.length > 0 && lastUs <= before(STALL),
  };
}

/** The mean tokens in a chunk after the first, if that is clearly above one. */
export function tokensPerChunk(runs: readonly ObservedRun[]): number | undefined {
  let [tokens, chunks] = [0, 0];
  for (const { trace: { table: { length, columns } } } of runs) {
    for (let row = 0; row < length; row++) {
      if (columns.status.get(row) !== "ok" || columns.chunks.get(row) < 4) continue;
      tokens += columns.outputTokens.get(row) - 1;
      // The last chunk of a reply holds only what was left.
      chunks += columns.chunks.get(row) - 1.4;
    }
  }
  return tokens / chunks >= LEAST_BUNDLE ? tokens / chunks : undefined;
}
