// One scheduler with its cache: an instance has one, or one for each data-parallel rank. It takes
// requests in, prices its share of each step, and hands replies out.
import type { Histogram } from "../engine/histogram.ts";
import type { InstanceConfig } from "../model/instance.ts";
import { attentionUnits, batchUs, localTokens } from "../model/latency.ts";
import { StepPrices } from "../model/step_prices.ts";
import { BLANK } from "../trace/record.ts";
import { Batch } from "./batch.ts";
import { GapLog } from "./gap_log.ts";
import type { OffloadConfig } from "./offload.ts";
import type { Sequence } from "./sequence.ts";
import type { Tally } from "./tally.ts";

export interface RankListener {
  /** A reply is complete. Its client has the last token at `lastTokenUs` and the end at `endUs`. */
  onFinish(sequence: Sequence, lastTokenUs: number, endUs: number): void;
  /** A prompt that another instance is to decode has been computed, and its blocks are pinned. */
  onPrefilled(sequence: Sequence): void;
  /**
   * A step's tokens reach a client at `atUs`, who then has `count`. With this set the rank wakes
   * for every step, and a step costs O(batch).
   */
  readonly onTokens?: (sequence: Sequence, count: number, atUs: number) => void;
}

/** What the ranks of a pool share. */
export interface RankSetting {
  readonly config: InstanceConfig;
  readonly offload: OffloadConfig | undefined;
  readonly listener: RankListener;
  /** Receives the gaps between the tokens of completed requests. */
  readonly itlUs: Histogram;
  readonly tally: Tally;
}

export class Rank {
  readonly config: InstanceConfig;
  /** Its queues, cache and counters, to be read only. */
  readonly batch: Batch;
  readonly gaps: GapLog;
  /** Requests that it has been given and has not ended. */
  load = 0;
  /** When a request next joins the queue, new or with the blocks that it waited for. */
  nextJoinUs = Infinity;
  /** Of the latest step. */
  promptTokens = 0;
  decodingRequests = 0;
  readonly #listener: RankListener;
  readonly #streams: boolean;
  readonly #itlUs: Histogram;
  readonly #tally: Tally;
  readonly #prices: StepPrices;
  /** Sent but not yet in the queue, by the time of joining, from `#nextArrival` on. */
  readonly #arrivals: Sequence[] = [];
  #nextArrival = 0;
  /** How many were left waiting by the latest step that was scheduled in full, and when. */
  #held = 0;
  #heldSinceUs = 0;

  constructor(setting: RankSetting) {
    this.config = setting.config;
    this.batch = new Batch(setting.config, setting.offload);
    this.gaps = new GapLog(setting.itlUs, () => this.#oldestTickInUse());
    this.#listener = setting.listener;
    this.#streams = setting.listener.onTokens !== undefined;
    this.#itlUs = setting.itlUs;
    this.#tally = setting.tally;
    this.#prices = StepPrices.of(setting.config.latency);
  }

  /** The share of the KV cache that requests hold. */
  get kvUsage(): number {
    const { cache } = this.batch;
    return 1 - cache.available / cache.totalBlocks;
  }

  /** Requests that have reached it by `nowUs` and are not in the batch. */
  waitingAt(nowUs: number): number {
    const arrivals = this.#arrivals;
    let waiting = this.load - this.batch.running.size;
    for (let at = arrivals.length - 1; at >= this.#nextArrival; at--) {
      if (arrivals[at].joinUs <= nowUs) break;
      if (arrivals[at].phase === "arriving") waiting--;
    }
    return waiting;
  }

  submit(sequence: Sequence): void {
    const arrivals = this.#arrivals;
    let at = arrivals.push(sequence) - 1;
    for (; at > this.#nextArrival && arrivals[at - 1].joinUs > sequence.joinUs; at--) {
      arrivals[at] = arrivals[at - 1];
      arrivals[at - 1] = sequence;
    }
    this.load++;
    if (sequence.joinUs < this.nextJoinUs) this.nextJoinUs = sequence.joinUs;
  }

  /** Forgets a request and frees its blocks, pinned ones too. The step under way keeps its length. */
  drop(sequence: Sequence): void {
    const { phase } = sequence;
    if (phase === "ended") return;
    if (phase !== "arriving") this.batch.remove(sequence);
    // The tokens of the step under way were never made.
    if (phase === "decoding") sequence.generated -= this.batch.gain;
    if (phase !== "pinned") this.load--;
    sequence.phase = "ended";
    this.#findNextJoin();
  }

  /** Schedules a step with those that had joined by `seenUs`. Returns its time, or 0 if idle. */
  startStep(seenUs: number, nowUs: number): number {
    const { batch } = this;
    if (this.#held > 0) {
      this.#tally.heldUs[batch.hold] += this.#held * (nowUs - this.#heldSinceUs);
    }
    if (this.nextJoinUs <= seenUs) this.#takeIn(seenUs);
    batch.schedule(nowUs);
    this.#held = batch.waiting.size;
    this.#heldSinceUs = nowUs;
    if (batch.tier !== undefined || batch.loads.underWay.size > 0) this.#findNextJoin();
    return this.#price();
  }

  /** Records the gaps that the step just started makes between a decoder's tokens. */
  logStep(durationUs: number): void {
    const { gain } = this.batch;
    const gapUs = durationUs / gain + this.#prices.perOutputTokenUs;
    for (let tick = 0; tick < gain; tick++) this.gaps.append(gapUs);
  }

  /** Says whether any request left with it. */
  endStep(nowUs: number, durationUs: number): boolean {
    const { batch, load } = this;
    const { decoders, prefilling } = batch;
    for (let at = 0; at < prefilling.length;) {
      const sequence = prefilling[at];
      if (sequence.computed < sequence.knownTokens) at++;
      else this.#endPrompt(sequence, nowUs);
    }
    if (this.#streams) this.#stream(nowUs);
    const { byLastTick } = decoders;
    while (byLastTick.firstKey <= decoders.clock) this.#finish(byLastTick.first, nowUs, durationUs);
    return this.load < load;
  }

  #takeIn(seenUs: number): void {
    const { batch } = this;
    const { underWay } = batch.loads;
    const arrivals = this.#arrivals;
    while (underWay.firstKey <= seenUs) batch.land(underWay.first);
    for (; this.#nextArrival < arrivals.length; this.#nextArrival++) {
      const sequence = arrivals[this.#nextArrival];
      if (sequence.joinUs > seenUs) break;
      if (sequence.phase === "arriving") batch.enqueue(sequence);
    }
    if (this.#nextArrival * 2 > arrivals.length + 64) {
      arrivals.splice(0, this.#nextArrival);
      this.#nextArrival = 0;
    }
    this.#findNextJoin();
  }

  #findNextJoin(): void {
    const arrivals = this.#arrivals;
    let joinUs = this.batch.loads.underWay.firstKey;
    for (; this.#nextArrival < arrivals.length; this.#nextArrival++) {
      const sequence = arrivals[this.#nextArrival];
      if (sequence.phase !== "arriving") continue;
      joinUs = Math.min(joinUs, sequence.joinUs);
      break;
    }
    this.nextJoinUs = joinUs;
  }

  #price(): number {
    const { batch } = this;
    const prices = this.#prices;
    let { contextTokens, seenTokens } = batch;
    let decoding = batch.decoders.count;
    if (batch.prefilling.length === 0) {
      this.promptTokens = 0;
      this.decodingRequests = decoding;
      if (decoding === 0) return 0;
      return prices.stepUs(prices.decodingUs(decoding), contextTokens, seenTokens);
    }
    const { latency } = this.config;
    let promptTokens = 0;
    let attention = 0;
    for (let at = 0; at < batch.prefilling.length; at++) {
      const { chunk, computed, knownTokens, part, generated } = batch.prefilling[at];
      // All that a prefiller leaves to do is one token, which reads its context as any decoder's.
      if (part === "decode" && generated === 0 && chunk === 1 && computed === knownTokens) {
        decoding++;
        contextTokens += computed - 1;
        if (latency.local) seenTokens += localTokens(latency.local, computed - 1);
      } else {
        promptTokens += chunk;
        attention += attentionUnits(latency, chunk, computed - chunk, knownTokens);
      }
    }
    this.promptTokens = promptTokens;
    this.decodingRequests = decoding;
    const fixedUs = batchUs(latency, promptTokens, attention, decoding, batch.running.size);
    return prices.stepUs(fixedUs, contextTokens, seenTokens);
  }

  #endPrompt(sequence: Sequence, nowUs: number): void {
    if (sequence.part === "prefill") {
      this.batch.pin(sequence);
      this.load--;
      return this.#listener.onPrefilled(sequence);
    }
    const { perOutputTokenUs } = this.#prices;
    if (sequence.firstTokenUs === BLANK) sequence.firstTokenUs = nowUs + perOutputTokenUs;
    else {
      sequence.past!.gapsUs.push(nowUs - sequence.lastStepEndUs + perOutputTokenUs);
      this.#tally.preemptedUs += nowUs - sequence.lastStepEndUs;
    }
    this.batch.startDecoding(sequence);
  }

  #stream(nowUs: number): void {
    const { byLastTick, clock } = this.batch.decoders;
    for (const sequence of byLastTick.items) {
      const made = sequence.generated + clock - sequence.promptClock;
      const count = Math.min(made, sequence.job.outputTokens);
      const atUs = nowUs + count * this.#prices.perOutputTokenUs;
      this.#listener.onTokens!(sequence, count, atUs);
    }
  }

  #finish(sequence: Sequence, nowUs: number, durationUs: number): void {
    const { perOutputTokenUs, finishUs } = this.#prices;
    const { outputTokens } = sequence;
    const lastTokenUs = nowUs + outputTokens * perOutputTokenUs;
    const endUs = lastTokenUs + finishUs;
    if (endUs <= sequence.job.giveUpUs) this.#creditGaps(sequence, durationUs);
    this.batch.remove(sequence);
    sequence.generated = outputTokens;
    sequence.phase = "ended";
    this.load--;
    this.#listener.onFinish(sequence, lastTokenUs, endUs);
  }

  #creditGaps(sequence: Sequence, lastStepUs: number): void {
    const itlUs = this.#itlUs;
    const { decoders: { clock, byLastTick }, gain } = this.batch;
    const unused = clock - byLastTick.keyOf(sequence);
    this.gaps.credit(sequence.promptClock, unused === 0 ? clock : clock - gain);
    if (unused > 0) {
      // It needed only some of its last step's tokens, and those took the whole step.
      const used = gain - unused;
      itlUs.add(lastStepUs / used + this.#prices.perOutputTokenUs, used);
    }
    if (sequence.past === undefined) return;
    for (const [after, last] of sequence.past.ticks) this.gaps.credit(after, last);
    for (const gapUs of sequence.past.gapsUs) itlUs.add(gapUs);
  }

  #oldestTickInUse(): number {
    let oldest = Infinity;
    for (const { promptClock } of this.batch.decoders.byLastTick.items) {
      oldest = Math.min(oldest, promptClock + 1);
    }
    for (const { past } of this.batch.interrupted) oldest = Math.min(oldest, past!.ticks[0][0] + 1);
    return oldest;
  }
}
