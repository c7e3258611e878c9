// Traffic policies: when the next session is due. They need no clock.
import { InputError } from "../errors.ts";
import { nextGap } from "../workload/arrivals.ts";
import { Prng } from "../workload/prng.ts";
import type { Workload } from "../workload/workload.ts";
import type { Scenario, Shard } from "./scenario.ts";

export interface Pacer {
  /**
   * When session number `ordinal` may start, with `active` under way. Ordinals never go back.
   * Infinity if it must wait for another to end.
   */
  dueUs(ordinal: number, active: number): number;
  /** When it would start if gaps never varied. NaN if the policy sets no rate. */
  plannedUs(ordinal: number): number;
  /** The most sessions that may be active at a time. */
  target(nowUs: number): number;
  /** Moves everything still to come later, after a pause. */
  shift(us: number): void;
  setLoad(value: number, nowUs: number): void;
}

export function makePacer(workload: Workload, scenario: Scenario): Pacer {
  const { traffic, shard = { index: 0, count: 1 } } = scenario;
  if (traffic.kind === "concurrent") {
    return new SlotPacer(traffic.sessions, traffic.rampupUs, shard);
  }
  if (traffic.kind === "recorded") {
    const positionOf = recordedPositions(workload, scenario);
    return new TimedPacer(positionOf, positionOf, traffic.speed);
  }
  const prng = Prng.stream(scenario.seed, "session starts");
  let drawn = 0;
  let gaps = 0;
  const positionOf = (ordinal: number): number => {
    // Every shard draws every gap, so that together they keep the unsharded schedule.
    for (; drawn < ordinal; drawn++) gaps += nextGap(traffic.arrival, prng);
    return gaps * 1e6;
  };
  return new TimedPacer(positionOf, (ordinal) => ordinal * 1e6, traffic.rate);
}

function recordedPositions(workload: Workload, scenario: Scenario): (ordinal: number) => number {
  const { startOrder, sessionStartUs, trace } = workload;
  const count = startOrder.length;
  const spanUs = sessionStartUs[startOrder[count - 1]];
  if (spanUs === 0 && scenario.endless && scenario.numSessions === undefined) {
    throw new InputError(
      `${trace.table.source}: its sessions all start at once, so it has no rate to loop at; add ` +
        "--session-rate or --concurrent-sessions, or cut one pass short with --horizon",
    );
  }
  // One mean gap lies between passes, so the rate does not drift at the wrap.
  const periodUs = spanUs * count / Math.max(1, count - 1);
  return (ordinal) =>
    Math.floor(ordinal / count) * periodUs + sessionStartUs[startOrder[ordinal % count]];
}

/** Starts sessions on a schedule, whatever the load. A position is a time at a pace of 1. */
class TimedPacer implements Pacer {
  readonly #positionOf: (ordinal: number) => number;
  readonly #meanPositionOf: (ordinal: number) => number;
  #pace: number;
  #anchorUs = 0;
  #anchorPosition = 0;

  constructor(
    positionOf: (ordinal: number) => number,
    meanPositionOf: (ordinal: number) => number,
    pace: number,
  ) {
    this.#positionOf = positionOf;
    this.#meanPositionOf = meanPositionOf;
    this.#pace = pace;
  }

  dueUs(ordinal: number): number {
    return this.#timeAt(this.#positionOf(ordinal));
  }

  plannedUs(ordinal: number): number {
    return this.#timeAt(this.#meanPositionOf(ordinal));
  }

  target(): number {
    return Infinity;
  }

  shift(us: number): void {
    this.#anchorUs += us;
  }

  setLoad(pace: number, nowUs: number): void {
    this.#anchorPosition += (nowUs - this.#anchorUs) * this.#pace;
    this.#anchorUs = nowUs;
    this.#pace = pace;
  }

  #timeAt(position: number): number {
    return this.#anchorUs + Math.round((position - this.#anchorPosition) / this.#pace);
  }
}

/** Keeps a number of sessions active. Shards deal the slots out in turn. */
class SlotPacer implements Pacer {
  readonly #shard: Shard;
  #slots: number;
  #rampupUs: number;
  /** Before 0, because the run's clock starts when the first slot opens. */
  #rampStartUs: number;

  constructor(slots: number, rampupUs: number, shard: Shard) {
    if (slots < shard.count) {
      throw new InputError(
        `--concurrent-sessions ${slots} cannot be split over ${shard.count} shards; use fewer shards`,
      );
    }
    this.#shard = shard;
    this.#slots = slots;
    this.#rampupUs = rampupUs;
    this.#rampStartUs = 0 - Math.ceil(rampupUs / slots);
  }

  dueUs(_ordinal: number, active: number): number {
    const slot = this.#shard.index + active * this.#shard.count;
    if (slot >= this.#slots) return Infinity;
    return this.#rampStartUs + Math.ceil((slot + 1) * this.#rampupUs / this.#slots);
  }

  plannedUs(): number {
    return NaN;
  }

  target(nowUs: number): number {
    const elapsedUs = nowUs - this.#rampStartUs;
    const open = elapsedUs >= this.#rampupUs
      ? this.#slots
      : Math.floor(this.#slots * elapsedUs / this.#rampupUs);
    return Math.ceil((open - this.#shard.index) / this.#shard.count);
  }

  shift(us: number): void {
    this.#rampStartUs += us;
  }

  setLoad(slots: number, nowUs: number): void {
    // Every shard keeps a slot, or its sessions would never start.
    this.#slots = Math.max(slots, this.#shard.index + 1);
    this.#rampupUs = 0;
    this.#rampStartUs = nowUs;
  }
}
