// Runs of steps that only decode, for ranks with speculation, local layers or each other. It does
// what scheduling each of those steps would, on a few numbers, and tells the batches at the end.
import type { InstanceConfig } from "../model/instance.ts";
import { batchUs, jointUs, type LatencyModel } from "../model/latency.ts";
import type { GapLog } from "./gap_log.ts";
import type { Rank } from "./rank.ts";
import type { Drafter } from "./speculation.ts";

/** One rank's decoders, from the start of a run of steps. */
class Lane {
  readonly rank: Rank;
  readonly #latency: LatencyModel;
  readonly #gaps: GapLog;
  readonly #drafter: Drafter | undefined;
  readonly #perContextUs: number;
  readonly #perSeenUs: number;
  readonly #perTokenUs: number;
  /** By clock modulo the block size: how many decoders start a block, and how many leave one. */
  readonly #starting: Int32Array;
  readonly #leaving: Int32Array;
  readonly #perBlock: number;
  readonly #localWeight: number;
  count = 0;
  #fixedUs = 0;
  #context = 0;
  #seen = 0;
  #growing = 0;
  #phase = 0;
  #gain = 1;
  #ticks = 0;
  /** The blocks taken so far less those given back, and the most that this has been. */
  #taken = 0;
  #mostTaken = 0;

  constructor(rank: Rank) {
    const { latency, blockTokens } = rank.config;
    const { decoders, footprint } = rank.batch;
    this.rank = rank;
    this.#latency = latency;
    this.#gaps = rank.gaps;
    this.#drafter = decoders.drafter;
    this.#perContextUs = latency.perContextTokenUs;
    this.#perSeenUs = latency.local?.perContextTokenUs ?? 0;
    this.#perTokenUs = latency.perOutputTokenUs;
    this.#starting = decoders.newBlocks;
    this.#leaving = decoders.kept?.sliding ?? new Int32Array(blockTokens);
    this.#perBlock = footprint.perBlock;
    this.#localWeight = footprint.localWeight;
  }

  /** Returns how many steps can follow before someone is done, short of blocks or at a span's end. */
  begin(): number {
    const { decoders, cache } = this.rank.batch;
    const { count, clock, attended, kept } = decoders;
    this.count = count;
    this.#fixedUs = batchUs(this.#latency, 0, 0, count, count);
    this.#context = decoders.context;
    this.#seen = decoders.seen;
    this.#growing = attended?.growing ?? 0;
    this.#phase = clock % this.#starting.length;
    this.#ticks = this.#taken = this.#mostTaken = 0;
    const ticks = Math.min(attended?.changeClock ?? Infinity, kept?.changeClock ?? Infinity) -
      clock;
    const evenSteps = (this.#drafter?.stepsTo(ticks) ?? ticks) - 1;
    return Math.min(evenSteps, decoders.safeSteps(cache.available));
  }

  /** Takes a step, and returns its time on this rank before rounding. */
  step(): number {
    const fixedUs = +this.#fixedUs + +this.#perSeenUs * +this.#seen;
    const us = fixedUs + +this.#perContextUs * +this.#context;
    const starting = this.#starting;
    const gain = this.#drafter === undefined ? 1 : this.#drafter.verify(this.count) | 0;
    let phase = this.#phase | 0;
    let started = 0;
    let left = 0;
    for (let tick = 0; tick < gain; tick++) {
      if (++phase === starting.length) phase = 0;
      started += starting[phase] | 0;
      left += this.#leaving[phase] | 0;
    }
    if (started > 0) {
      this.#taken += started * this.#perBlock;
      if (this.#taken > this.#mostTaken) this.#mostTaken = this.#taken;
    }
    if (left > 0) this.#taken -= left * this.#localWeight;
    this.#context += this.count * gain;
    this.#seen += this.#growing * gain;
    this.#phase = phase;
    this.#gain = gain;
    this.#ticks += gain;
    return us;
  }

  log(durationUs: number): void {
    const gain = this.#gain | 0;
    const gapUs = (gain === 1 ? durationUs : durationUs / gain) + this.#perTokenUs;
    for (let tick = 0; tick < gain; tick++) this.#gaps.append(gapUs);
  }

  end(): void {
    const { batch } = this.rank;
    const { decoders, cache } = batch;
    cache.allocate(this.#mostTaken);
    cache.discard(this.#mostTaken - this.#taken);
    decoders.clock += this.#ticks;
    decoders.attended?.skip(this.#ticks);
    decoders.kept?.skip(this.#ticks);
    batch.gain = this.#gain;
  }
}

export class Coaster {
  /** Of the last step of the latest run. */
  startUs = 0;
  endUs = 0;
  readonly #latency: LatencyModel;
  readonly #lanes: readonly Lane[];
  /** The first so many are those with decoders. */
  readonly #busy: Lane[];

  constructor(config: InstanceConfig, ranks: readonly Rank[]) {
    this.#latency = config.latency;
    this.#lanes = ranks.map((rank) => new Lane(rank));
    this.#busy = [...this.#lanes];
  }

  /** Runs on from a step that ends at `fromUs`, starting none after `untilUs`. False if it cannot. */
  run(fromUs: number, untilUs: number): boolean {
    const busy = this.#busy;
    let limitUs = +untilUs;
    let steps = Infinity;
    let count = 0;
    let decoders = 0;
    for (let at = 0; at < this.#lanes.length; at++) {
      const lane = this.#lanes[at];
      const { batch, nextJoinUs } = lane.rank;
      if (nextJoinUs <= fromUs || !batch.isSteady) return false;
      limitUs = Math.min(limitUs, nextJoinUs - 1);
      if (batch.decoders.count === 0) continue;
      steps = Math.min(steps, lane.begin());
      if (steps <= 0) return false;
      decoders += lane.count;
      busy[count++] = lane;
    }
    if (count === 0) return false;
    const sharedUs = +jointUs(this.#latency, 0, decoders);
    let startUs = 0;
    let endUs = +fromUs;
    for (let left = +steps; left > 0 && endUs <= limitUs; left--) {
      let slowestUs = 1;
      for (let at = 0; at < count; at++) {
        const us = +busy[at].step();
        if (us > slowestUs) slowestUs = us;
      }
      const durationUs = Math.floor(slowestUs) + sharedUs;
      for (let at = 0; at < count; at++) busy[at].log(durationUs);
      startUs = endUs;
      endUs += durationUs;
    }
    for (let at = 0; at < count; at++) busy[at].end();
    this.startUs = startUs;
    this.endUs = endUs;
    return true;
  }
}
