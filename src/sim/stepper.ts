// The clock of ranks that step together. It runs lazily: nothing that it does shows until a request
// is admitted or ends, so its owner need only advance it at `wakeUs`, and before touching it.
import { HeapItem } from "../engine/heap.ts";
import type { InstanceConfig } from "../model/instance.ts";
import { jointUs } from "../model/latency.ts";
import { StepPrices, wholeUs } from "../model/step_prices.ts";
import { Coaster } from "./coasting.ts";
import { Rank, type RankSetting } from "./rank.ts";
import type { Tally } from "./tally.ts";

export class Stepper extends HeapItem {
  readonly ranks: readonly Rank[];
  /** The instance that it is part of. */
  readonly instance: number;
  /** How far its owner has advanced it. */
  caughtUpUs = -1;
  readonly #config: InstanceConfig;
  readonly #prices: StepPrices;
  readonly #tally: Tally;
  readonly #schedulesAhead: boolean;
  readonly #hasChunks: boolean;
  readonly #streams: boolean;
  /** Its only rank, if the steps in which that only decodes follow from two sums. */
  readonly #plain: Rank | undefined;
  /** Runs such steps otherwise. */
  readonly #coaster: Coaster | undefined;
  #stepStartUs = 0;
  /** Infinity while idle. */
  #stepEndUs = Infinity;
  /** While idle: when blocks were freed that a waiting request may need. */
  #retryUs = Infinity;
  #busySinceUs = 0;
  #earlierBusyUs = 0;

  constructor(setting: RankSetting, ranks: number, instance: number) {
    super();
    const all: Rank[] = [];
    while (all.length < ranks) all.push(new Rank(setting));
    this.ranks = all;
    this.instance = instance;
    this.#config = setting.config;
    this.#prices = StepPrices.of(setting.config.latency);
    this.#tally = setting.tally;
    this.#schedulesAhead = Boolean(setting.config.asyncScheduling);
    this.#hasChunks = setting.config.latency.local?.kind === "chunk";
    this.#streams = setting.listener.onTokens !== undefined;
    const [first] = this.ranks;
    const isPlain = ranks === 1 && first.batch.decoders.isPlain && !setting.config.latency.joint;
    this.#plain = isPlain && !this.#streams ? first : undefined;
    this.#coaster = isPlain || this.#streams ? undefined : new Coaster(setting.config, this.ranks);
  }

  /** No request is admitted or ends before this time. Infinity if there is nothing to do. */
  get wakeUs(): number {
    const { ranks } = this;
    const endUs = this.#stepEndUs;
    if (endUs === Infinity) return this.#idleUntilUs();
    let steps = Infinity;
    let joinUs = Infinity;
    for (let at = 0; at < ranks.length; at++) {
      const { batch, nextJoinUs } = ranks[at];
      if (nextJoinUs <= endUs || !batch.isSteady) return endUs;
      if (nextJoinUs < joinUs) joinUs = nextJoinUs;
      if (batch.decoders.count === 0) continue;
      steps = Math.min(steps, batch.decoders.safeSteps(batch.cache.available));
    }
    if (steps <= 0 || steps === Infinity || this.#streams) return endUs;
    // Steps that only decode never get shorter, except as the local layers start a new chunk.
    const eachUs = this.#decodingUs(!this.#hasChunks);
    return Math.min(joinUs, endUs + steps * eachUs);
  }

  /** The time that it has spent in steps, up to `nowUs`. */
  busyUs(nowUs: number): number {
    const isIdle = this.#stepEndUs === Infinity;
    return this.#earlierBusyUs + (isIdle ? 0 : Math.max(0, nowUs - this.#busySinceUs));
  }

  /** Tells it that a request was dropped at `nowUs`, which may have made room for another. */
  retry(nowUs: number): void {
    if (this.#stepEndUs === Infinity) this.#retryUs = nowUs;
  }

  /** When its latest step began, or when it fell idle. */
  get reachedUs(): number {
    return this.#stepStartUs;
  }

  /** Ends and starts every step that is due by `untilUs`, or by the time that a request leaves. */
  advance(untilUs: number): void {
    const { ranks } = this;
    for (;;) {
      if (this.#stepEndUs === Infinity) {
        const startUs = this.#idleUntilUs();
        if (startUs > untilUs || startUs === Infinity) return;
        this.#startStep(this.#busySinceUs = startUs);
        continue;
      }
      if (this.#stepEndUs > untilUs) return;
      if (this.#plain !== undefined) this.#runPlainSteps(this.#plain, untilUs);
      else if (this.#coaster?.run(this.#stepEndUs, untilUs)) {
        this.#stepStartUs = this.#coaster.startUs;
        this.#stepEndUs = this.#coaster.endUs;
      }
      const nowUs = this.#stepEndUs;
      if (nowUs > untilUs) return;
      const durationUs = nowUs - this.#stepStartUs;
      for (let at = 0; at < ranks.length; at++) {
        if (ranks[at].endStep(nowUs, durationUs)) untilUs = nowUs;
      }
      this.#startStep(nowUs);
    }
  }

  #idleUntilUs(): number {
    const { ranks } = this;
    let startUs = this.#retryUs;
    for (let at = 0; at < ranks.length; at++) startUs = Math.min(startUs, ranks[at].nextJoinUs);
    return Math.max(startUs, this.#stepStartUs);
  }

  /** The time of the next step if it only decodes. */
  #decodingUs(withLocalLayers: boolean): number {
    const { ranks } = this;
    const prices = this.#prices;
    let longestUs = 0;
    let all = 0;
    for (let at = 0; at < ranks.length; at++) {
      const { decoders } = ranks[at].batch;
      const { count } = decoders;
      if (count === 0) continue;
      const seen = withLocalLayers ? decoders.seen : 0;
      const ownUs = prices.stepUs(prices.decodingUs(count), decoders.context, seen);
      if (ownUs > longestUs) longestUs = ownUs;
      all += count;
    }
    return prices.isJoint ? longestUs + jointUs(this.#config.latency, 0, all) : longestUs;
  }

  /** The hot loop: steps in which nothing happens but a token for every decoder. */
  #runPlainSteps({ batch, gaps, nextJoinUs }: Rank, untilUs: number): void {
    const { decoders, cache } = batch;
    const { count, newBlocks } = decoders;
    const lastTick = decoders.byLastTick.firstKey;
    const limitUs = +Math.min(untilUs, nextJoinUs - 1);
    const clock = +decoders.clock;
    let endUs = +this.#stepEndUs;
    if (count === 0 || clock >= lastTick || endUs > limitUs || !batch.isSteady) return;
    const prices = this.#prices;
    const starting: Int32Array = newBlocks;
    const gapsUs: Float64Array = gaps.gapsUs;
    const fixedUs = +prices.decodingUs(count);
    const perContextUs = +prices.perContextUs;
    const deliveryUs = +prices.perOutputTokenUs;
    const first = gaps.length | 0;
    const end = Math.min(gapsUs.length, first + lastTick - clock) | 0;
    let context = +decoders.context;
    let phase = (clock + 1) % starting.length | 0;
    const available = +cache.available;
    let taken = 0;
    let startUs = +this.#stepStartUs;
    let at = first;
    for (; at < end && endUs <= limitUs; at = (at + 1) | 0) {
      const blocks = starting[phase] | 0;
      if (blocks > available - taken) break;
      const durationUs = wholeUs(fixedUs + perContextUs * context);
      gapsUs[at] = durationUs + deliveryUs;
      taken = (taken + blocks) | 0;
      phase = (phase + 1) | 0;
      if (phase === starting.length) phase = 0;
      context += +count;
      startUs = endUs;
      endUs += durationUs;
    }
    gaps.length = at;
    cache.allocate(taken);
    decoders.clock = clock + (at - first);
    this.#stepStartUs = startUs;
    this.#stepEndUs = endUs;
  }

  #startStep(nowUs: number): void {
    const { ranks } = this;
    let seenUs = nowUs;
    for (let at = 0; this.#schedulesAhead && at < ranks.length; at++) {
      if (ranks[at].batch.running.size > 0) seenUs = this.#stepStartUs;
    }
    let durationUs = 0;
    let promptTokens = 0;
    let decoders = 0;
    for (let at = 0; at < ranks.length; at++) {
      const rank = ranks[at];
      durationUs = Math.max(durationUs, rank.startStep(seenUs, nowUs));
      promptTokens += rank.promptTokens;
      decoders += rank.decodingRequests;
    }
    this.#stepStartUs = nowUs;
    this.#retryUs = Infinity;
    if (durationUs === 0) {
      this.#earlierBusyUs += nowUs - this.#busySinceUs;
      this.#stepEndUs = Infinity;
      return;
    }
    if (this.#prices.isJoint) durationUs += jointUs(this.#config.latency, promptTokens, decoders);
    for (let at = 0; at < ranks.length; at++) {
      if (ranks[at].batch.running.size > 0) ranks[at].logStep(durationUs);
    }
    if (promptTokens > 0 && decoders > 0) {
      this.#tally.interruptedUs += decoders * (durationUs - this.#decodingUs(true));
    }
    this.#stepEndUs = nowUs + durationUs;
  }
}
