// What one engine has delivered, counted as vLLM counts it and in its buckets.
import { Buckets } from "../http/prometheus.ts";

const FIRST_TOKEN_S = [
  [0.001, 0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.25, 0.5, 0.75],
  [1, 2.5, 5, 7.5, 10, 20, 40, 80, 160, 640, 2560],
].flat();
const GAP_S = [
  [0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75],
  [1, 2.5, 5, 7.5, 10, 20, 40, 80],
].flat();
const REQUEST_S = [
  [0.3, 0.5, 0.8, 1, 1.5, 2, 2.5, 5, 10, 15, 20, 30, 40, 50, 60],
  [120, 240, 480, 960, 1920, 7680],
].flat();

/** 1, 2, 5, 10, 20 and so on, up to `most`. */
function lengthBounds(most: number): number[] {
  const decades = Array.from({ length: 10 }, (_, power) => 10 ** power);
  return decades.flatMap((one) => [one, 2 * one, 5 * one]).filter((bound) => bound <= most);
}

/** The histograms, by vLLM's name: what each holds, and its bounds unless they are lengths. */
export const HISTOGRAMS = {
  time_to_first_token_seconds: { help: "Time to the first token.", bounds: FIRST_TOKEN_S },
  inter_token_latency_seconds: { help: "Time between a request's steps.", bounds: GAP_S },
  request_time_per_output_token_seconds: { help: "A request's mean token gap.", bounds: GAP_S },
  e2e_request_latency_seconds: { help: "Time to a request's end.", bounds: REQUEST_S },
  request_queue_time_seconds: { help: "Time waiting.", bounds: REQUEST_S },
  request_inference_time_seconds: { help: "Time running.", bounds: REQUEST_S },
  request_prefill_time_seconds: { help: "Time running, to the first token.", bounds: REQUEST_S },
  request_decode_time_seconds: { help: "Time from first token to last.", bounds: REQUEST_S },
  request_prompt_tokens: { help: "Tokens in a prompt.", bounds: undefined },
  request_generation_tokens: { help: "Tokens in a reply.", bounds: undefined },
  request_prefill_kv_computed_tokens: { help: "Prompt tokens not cached.", bounds: undefined },
};

export type HistogramName = keyof typeof HISTOGRAMS;

/** A request's lengths, and its times so far. */
export interface Passage {
  readonly promptTokens: number;
  readonly outputTokens: number;
  readonly cachedTokens: number;
  /** Whether it ends at a limit. */
  readonly isCapped: boolean;
  readonly arrivalUs: number;
  /** When it joined the engine's queue, and when it left it. */
  readonly joinUs: number;
  readonly scheduledUs: number;
  readonly firstUs: number;
  readonly lastUs: number;
}

/** The counters and histograms of one engine. */
export class Meter {
  readonly histograms: Record<HistogramName, Buckets>;
  readonly finished = { stop: 0, length: 0 };
  promptTokens = 0;
  cachedTokens = 0;
  outputTokens = 0;

  constructor(maxModelLength: number) {
    const lengths = lengthBounds(maxModelLength);
    this.histograms = Object.fromEntries(
      Object.entries(HISTOGRAMS).map((
        [name, { bounds }],
      ) => [name, new Buckets(bounds ?? lengths)]),
    ) as Meter["histograms"];
  }

  /** Counts a step's tokens, `from` up to `to`, before the request's times take them in. */
  step(request: Passage, from: number, to: number, atUs: number): void {
    const { histograms } = this;
    this.outputTokens += to - from;
    if (from > 0) return histograms.inter_token_latency_seconds.add((atUs - request.lastUs) / 1e6);
    this.promptTokens += request.promptTokens;
    this.cachedTokens += request.cachedTokens;
    histograms.time_to_first_token_seconds.add((atUs - request.arrivalUs) / 1e6);
  }

  finish(request: Passage, endUs: number): void {
    const { promptTokens, outputTokens, scheduledUs, firstUs, lastUs } = request;
    const time = (name: HistogramName, us: number): void => this.histograms[name].add(us / 1e6);
    this.finished[request.isCapped ? "length" : "stop"]++;
    time("e2e_request_latency_seconds", endUs - request.arrivalUs);
    time("request_queue_time_seconds", scheduledUs - request.joinUs);
    time("request_inference_time_seconds", lastUs - scheduledUs);
    time("request_prefill_time_seconds", firstUs - scheduledUs);
    time("request_decode_time_seconds", lastUs - firstUs);
    time(
      "request_time_per_output_token_seconds",
      (lastUs - firstUs) / Math.max(1, outputTokens - 1),
    );
    this.histograms.request_prompt_tokens.add(promptTokens);
    this.histograms.request_generation_tokens.add(outputTokens);
    this.histograms.request_prefill_kv_computed_tokens.add(promptTokens - request.cachedTokens);
  }
}
