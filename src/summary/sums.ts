// Every figure that is a sum over requests, or a ratio of two. A finished run, a trace and a run in
// progress all count through this.
import { COMPLETED, isCut, type Timings } from "../engine/timings.ts";
import { BLANK } from "../trace/record.ts";
import { rounded } from "./figures.ts";
import { type SloLimits, type Verdict, verdictOf } from "./slo.ts";

export interface GoodputFigures {
  /** Requests a second that completed within their SLO. */
  readonly goodput_rps: number | null;
  /** Their share of the requests that met or missed it. */
  readonly slo_attainment: number | null;
  /** The same, had every unjudged request missed. Gates and searches go by this. */
  readonly slo_attainment_floor: number | null;
  /** Cut while still within their limits, or unjudged. */
  readonly slo_undecided_requests: number;
  /** Completed, with a limit on something that was not measured. */
  readonly slo_unjudged_requests: number;
}

export interface ThroughputFigures {
  readonly total_input_tokens: number;
  readonly total_output_tokens: number;
  /** Made by requests that the run's end overtook. They count in `tokens_per_sec`. */
  readonly unfinished_output_tokens: number;
  readonly duration_s: number;
  readonly vllm_estimated_duration_s: number;
  readonly responses_per_sec: number;
  readonly tokens_per_sec: number;
}

export class Sums {
  requests = 0;
  completed = 0;
  inputTokens = 0;
  outputTokens = 0;
  #unfinishedTokens = 0;
  #firstUs = Infinity;
  #lastUs = 0;
  #gaps = 0;
  #decodeUs = 0;
  #cachedTokens = 0;
  #cacheableTokens = 0;
  readonly #verdicts: Record<Verdict, number> = { met: 0, missed: 0, undecided: 0, unjudged: 0 };

  /** From the first start to the last end. */
  get seconds(): number {
    return Math.max(0, this.#lastUs - this.#firstUs) / 1e6;
  }

  get cacheHitRate(): number | null {
    return rounded(this.#cachedTokens / this.#cacheableTokens);
  }

  get itlMeanMs(): number | null {
    return rounded(this.#decodeUs / this.#gaps / 1000, 3);
  }

  /** @param limits Those of its class, if the run has SLOs. */
  add(timings: Timings, row: number, limits?: SloLimits): void {
    this.requests++;
    const e2eUs = timings.e2eUs.get(row);
    const sentUs = timings.sentUs.get(row);
    if (sentUs === BLANK && e2eUs === BLANK) return;
    if (limits) this.#verdicts[verdictOf(limits, timings, row)]++;
    if (sentUs === BLANK) return;
    this.#firstUs = Math.min(this.#firstUs, sentUs);
    this.#lastUs = Math.max(this.#lastUs, sentUs + e2eUs);
    const fate = timings.fate.get(row);
    if (isCut(fate)) this.#unfinishedTokens += timings.generatedTokens.get(row);
    if (fate !== COMPLETED) return;
    const promptTokens = timings.promptTokens.get(row);
    const gaps = timings.gaps(row);
    this.completed++;
    this.inputTokens += promptTokens;
    this.outputTokens += timings.generatedTokens.get(row);
    this.#gaps += gaps;
    if (gaps > 0) this.#decodeUs += timings.decodeUs.get(row);
    const cachedTokens = timings.cachedTokens.get(row);
    if (cachedTokens === BLANK) return;
    this.#cachedTokens += cachedTokens;
    this.#cacheableTokens += promptTokens;
  }

  throughput(): ThroughputFigures {
    const { seconds } = this;
    return {
      total_input_tokens: this.inputTokens,
      total_output_tokens: this.outputTokens,
      unfinished_output_tokens: this.#unfinishedTokens,
      duration_s: seconds,
      vllm_estimated_duration_s: seconds,
      responses_per_sec: rounded(this.completed / seconds) ?? 0,
      tokens_per_sec: rounded((this.outputTokens + this.#unfinishedTokens) / seconds) ?? 0,
    };
  }

  /** @param seconds The whole run's. */
  goodput(seconds = this.seconds): GoodputFigures {
    const { met, missed, undecided, unjudged } = this.#verdicts;
    return {
      goodput_rps: met === 0 && unjudged > 0 ? null : rounded(met / seconds) ?? 0,
      slo_attainment: rounded(met / (met + missed)),
      slo_attainment_floor: rounded(met / (met + missed + unjudged)),
      slo_undecided_requests: undecided + unjudged,
      slo_unjudged_requests: unjudged,
    };
  }
}
