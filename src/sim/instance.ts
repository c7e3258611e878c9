// One simulated server on a virtual clock. It runs lazily: nothing that it does shows until a reply
// ends, so its owner need only advance it at `wakeUs`, and before touching or reading it.
import type { Histogram } from "../engine/histogram.ts";
import { BLANK } from "../trace/record.ts";
import type { Segment } from "../workload/content.ts";
import { Batch } from "./batch.ts";
import type { InstanceConfig } from "./config.ts";
import { GapLog } from "./gap_log.ts";
import { batchUs, stepUs } from "../model/latency.ts";
import { type Job, Sequence } from "./sequence.ts";

export interface InstanceListener<Owner> {
  /** A reply is complete. Its client has the last token at `lastTokenUs` and the end at `endUs`. */
  onFinish(sequence: Sequence<Owner>, lastTokenUs: number, endUs: number): void;
  /**
   * A reply's `count`th token reaches its client at `atUs`. With this set the instance wakes for
   * every step, and a step costs O(batch).
   */
  onToken?(sequence: Sequence<Owner>, count: number, atUs: number): void;
}

/** Why a server so configured could never serve a request, if it could not. */
export function refusalOf(
  config: InstanceConfig,
  promptTokens: number,
  outputTokens: number,
): string | undefined {
  const tokens = promptTokens + outputTokens;
  if (tokens > config.maxModelLength) return "longer than --max-model-len";
  // The last token of a reply is never computed.
  if (tokens - 1 > config.kvBlocks * config.blockTokens) return "larger than the KV cache";
}

export class Instance<Owner> {
  readonly config: InstanceConfig;
  /** Its queues, cache and counters, to be read only. */
  readonly batch: Batch<Owner>;
  /** Requests that it has been given and has not ended. */
  load = 0;
  readonly #listener: InstanceListener<Owner>;
  readonly #itlUs: Histogram;
  readonly #gaps: GapLog;
  /** Sent but not yet in the queue, in order, from `#nextArrival` on. */
  readonly #arrivals: Sequence<Owner>[] = [];
  #nextArrival = 0;
  #stepStartUs = 0;
  /** Infinity while idle. */
  #stepEndUs = Infinity;

  /** @param itlUs Receives the gaps between the tokens of completed requests. */
  constructor(config: InstanceConfig, listener: InstanceListener<Owner>, itlUs: Histogram) {
    this.config = config;
    this.batch = new Batch(config);
    this.#listener = listener;
    this.#itlUs = itlUs;
    this.#gaps = new GapLog(itlUs, () => this.#oldestStepInUse());
  }

  /** The share of the KV cache that running requests hold. */
  get kvUsage(): number {
    return 1 - this.batch.cache.available / this.config.kvBlocks;
  }

  /** No reply ends before this time. Infinity if there is nothing to do. */
  get wakeUs(): number {
    const joinUs = this.#nextJoinUs();
    if (this.#stepEndUs === Infinity) return joinUs;
    if (!this.#isSteady()) return this.#stepEndUs;
    const { decoders, cache, step } = this.batch;
    // Steady steps never get shorter, and a decoder takes one block in `blockTokens` of them.
    const safeSteps = Math.floor(cache.available / decoders.count) * this.config.blockTokens;
    const steps = Math.min(decoders.byLastStep.firstKey - step, safeSteps);
    const eachUs = stepUs(this.config.latency, this.#steadyBatchUs(), decoders.contextAt(step));
    return Math.max(this.#stepEndUs, Math.min(joinUs, this.#stepEndUs + steps * eachUs));
  }

  /** Takes a job, which {@link refusalOf} has passed, sent at `nowUs`. */
  submit(job: Job<Owner>, nowUs: number): Sequence<Owner> {
    const sequence = new Sequence(job, nowUs + this.config.latency.joinUs, this.#onContested);
    this.#arrivals.push(sequence);
    this.load++;
    return sequence;
  }

  /** Forgets a request and frees its blocks. The step under way keeps its length. */
  abort(sequence: Sequence<Owner>): void {
    if (sequence.phase === "ended") return;
    const wasInStep = sequence.phase === "decoding";
    if (sequence.phase !== "arriving") this.batch.remove(sequence);
    // The token of the step under way was never made.
    if (wasInStep) sequence.generated--;
    sequence.phase = "ended";
    this.load--;
  }

  /** How many leading tokens of a prompt are cached. */
  cachedTokens(segments: readonly Segment[], promptTokens: number): number {
    const { blockTokens } = this.config;
    const limit = Math.floor((promptTokens - 1) / blockTokens);
    return this.batch.cache.lookUp(segments, limit) * blockTokens;
  }

  /** Ends and starts every step that is due up to and including `untilUs`. */
  advance(untilUs: number): void {
    for (;;) {
      if (this.#stepEndUs <= untilUs && this.#isSteady()) this.#runSteadySteps(untilUs);
      const isIdle = this.#stepEndUs === Infinity;
      const nowUs = isIdle ? this.#nextJoinUs() : this.#stepEndUs;
      if (nowUs > untilUs || nowUs === Infinity) return;
      if (!isIdle) this.#endStep(nowUs);
      this.#startStep(nowUs);
    }
  }

  /** Brings the histogram of token gaps up to date. */
  flushGaps(): void {
    this.#gaps.flush();
  }

  readonly #onContested = (sequence: Sequence<Owner>): void => this.batch.watch(sequence);

  #isSteady(): boolean {
    return this.batch.isSteady && !this.#listener.onToken;
  }

  #steadyBatchUs(): number {
    const { count } = this.batch.decoders;
    return batchUs(this.config.latency, 0, 0, count, count);
  }

  /** The hot loop: steps in which nothing happens but a token for every decoder. */
  #runSteadySteps(untilUs: number): void {
    const { batch } = this;
    const { decoders, cache } = batch;
    const { latency, blockTokens } = this.config;
    const { count, newBlocks } = decoders;
    const fixedUs = this.#steadyBatchUs();
    const lastStep = decoders.byLastStep.firstKey;
    const limitUs = Math.min(untilUs, this.#nextJoinUs() - 1);
    let { step } = batch;
    let context = decoders.contextAt(step);
    let phase = (step + 1) % blockTokens;
    let available = cache.available;
    let startUs = this.#stepStartUs;
    let endUs = this.#stepEndUs;
    for (; step < lastStep && endUs <= limitUs && newBlocks[phase] <= available; step++) {
      const durationUs = stepUs(latency, fixedUs, context);
      this.#gaps.append(durationUs + latency.perOutputTokenUs);
      available -= newBlocks[phase];
      if (++phase === blockTokens) phase = 0;
      context += count;
      startUs = endUs;
      endUs += durationUs;
    }
    cache.allocate(cache.available - available);
    batch.step = step;
    this.#stepStartUs = startUs;
    this.#stepEndUs = endUs;
  }

  #endStep(nowUs: number): void {
    const { batch } = this;
    const { perOutputTokenUs } = this.config.latency;
    for (let at = 0; at < batch.prefilling.length;) {
      const sequence = batch.prefilling[at];
      if (sequence.computed < sequence.knownTokens) {
        at++;
        continue;
      }
      if (sequence.firstTokenUs === BLANK) sequence.firstTokenUs = nowUs + perOutputTokenUs;
      else sequence.past!.gapsUs.push(nowUs - sequence.lastStepEndUs + perOutputTokenUs);
      batch.startDecoding(sequence);
    }
    const { byLastStep } = batch.decoders;
    if (this.#listener.onToken) {
      for (const sequence of byLastStep.items) {
        const count = sequence.generated + batch.step - sequence.promptStep;
        this.#listener.onToken(sequence, count, nowUs + count * perOutputTokenUs);
      }
    }
    while (byLastStep.firstKey <= batch.step) this.#finish(byLastStep.first, nowUs);
  }

  #finish(sequence: Sequence<Owner>, nowUs: number): void {
    const { perOutputTokenUs, finishUs } = this.config.latency;
    const lastTokenUs = nowUs + sequence.job.outputTokens * perOutputTokenUs;
    const endUs = lastTokenUs + finishUs;
    if (endUs <= sequence.job.giveUpUs) {
      this.#gaps.credit(sequence.promptStep, this.batch.step);
      sequence.past?.steps.forEach(([after, last]) => this.#gaps.credit(after, last));
      sequence.past?.gapsUs.forEach((gapUs) => this.#itlUs.add(gapUs));
    }
    this.batch.remove(sequence);
    sequence.phase = "ended";
    this.load--;
    this.#listener.onFinish(sequence, lastTokenUs, endUs);
  }

  #startStep(nowUs: number): void {
    const wasPlannedAhead = this.config.asyncScheduling && this.batch.running.size > 0;
    const seenUs = wasPlannedAhead ? this.#stepStartUs : nowUs;
    while (this.#nextJoinUs() <= seenUs) this.batch.enqueue(this.#arrivals[this.#nextArrival++]);
    if (this.#nextArrival * 2 > this.#arrivals.length + 64) {
      this.#arrivals.splice(0, this.#nextArrival);
      this.#nextArrival = 0;
    }
    const durationUs = this.batch.schedule(nowUs);
    if (durationUs > 0) this.#gaps.append(durationUs + this.config.latency.perOutputTokenUs);
    this.#stepStartUs = nowUs;
    this.#stepEndUs = durationUs > 0 ? nowUs + durationUs : Infinity;
  }

  #nextJoinUs(): number {
    for (; this.#nextArrival < this.#arrivals.length; this.#nextArrival++) {
      const sequence = this.#arrivals[this.#nextArrival];
      if (sequence.phase === "arriving") return sequence.joinUs;
    }
    return Infinity;
  }

  #oldestStepInUse(): number {
    let oldest = Infinity;
    for (const { promptStep } of this.batch.decoders.byLastStep.items) {
      oldest = Math.min(oldest, promptStep + 1);
    }
    for (const { past } of this.batch.interrupted) oldest = Math.min(oldest, past!.steps[0][0] + 1);
    return oldest;
  }
}
