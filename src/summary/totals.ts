import type { Outcome } from "../engine/outcomes.ts";
import { BLANK } from "../trace/record.ts";
import { CoarseHistogram } from "./coarse_histogram.ts";
import { latencyFigures, rounded } from "./figures.ts";
import type { GoodputFigures, GroupFigures } from "./groups.ts";

/** From being sent to the first token; BLANK if none was seen. */
export function ttftUsOf({ sentUs, firstTokenUs }: Outcome): number {
  return firstTokenUs === BLANK ? BLANK : firstTokenUs - sentUs;
}

/** The mean gap between a reply's tokens; BLANK if there were none. */
export function itlUsOf({ firstTokenUs, lastTokenUs, generatedTokens }: Outcome): number {
  if (firstTokenUs === BLANK || generatedTokens < 2) return BLANK;
  return (lastTokenUs - firstTokenUs) / (generatedTokens - 1);
}

/** Running sums over some of a run's requests, in constant memory. */
export class Totals {
  readonly ttft = new CoarseHistogram();
  /** Of each reply's mean gap. */
  readonly itl = new CoarseHistogram();
  readonly e2e = new CoarseHistogram();
  requests = 0;
  inputTokens = 0;
  outputTokens = 0;
  #sent = 0;
  #good = 0;
  #gaps = 0;
  #decodeUs = 0;
  #cachedTokens = 0;
  #cacheableTokens = 0;

  get completed(): number {
    return this.e2e.count;
  }

  get cacheHitRate(): number | null {
    return rounded(this.#cachedTokens / this.#cacheableTokens);
  }

  add(outcome: Outcome, meetsSlo: boolean): void {
    this.requests++;
    if (outcome.sentUs !== BLANK) this.#sent++;
    if (outcome.fate !== "completed") return;
    if (meetsSlo) this.#good++;
    const itlUs = itlUsOf(outcome);
    this.ttft.add(ttftUsOf(outcome));
    this.itl.add(itlUs);
    this.e2e.add(Math.max(0, outcome.endUs - outcome.sentUs));
    this.inputTokens += outcome.promptTokens;
    this.outputTokens += outcome.generatedTokens;
    this.#gaps += Math.max(0, outcome.generatedTokens - 1);
    if (itlUs !== BLANK) this.#decodeUs += outcome.lastTokenUs - outcome.firstTokenUs;
    if (outcome.cachedTokens === BLANK) return;
    this.#cachedTokens += outcome.cachedTokens;
    this.#cacheableTokens += outcome.promptTokens;
  }

  figures(): GroupFigures {
    return {
      total_requests: this.requests,
      completed_requests: this.completed,
      total_output_tokens: this.outputTokens,
      ...latencyFigures("ttft", this.ttft),
      itl_mean_ms: rounded(this.#decodeUs / this.#gaps / 1000, 3),
      ...latencyFigures("e2e", this.e2e),
    };
  }

  goodput(seconds: number): GoodputFigures {
    const goodput_rps = rounded(this.#good / seconds) ?? 0;
    return { goodput_rps, slo_attainment: rounded(this.#good / this.#sent) };
  }
}
