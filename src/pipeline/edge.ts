import { InputError } from "../errors.ts";
import { type Band, BANDS } from "./bands.ts";
import { Fifo } from "./fifo.ts";

/** What became of a message. After "blocked" the producer still has it, and will be woken. */
export type PutResult = "queued" | "blocked" | "dropped" | "replaced" | "coalesced";

/** What a full edge does: refuse the arrival, drop it, drop the oldest, or merge into the newest. */
export type Overflow<T> =
  | { policy: "block" | "drop" | "latest" }
  | { policy: "coalesce"; merge(older: T, newer: T): T };

/** The settings that may change while the pipeline runs. */
export interface EdgeTuning {
  priority?: Band;
  capacity?: number;
}

/** An edge's settings. The priority is "normal" unless given. */
export type EdgeOptions<T> = Overflow<T> & EdgeTuning & { capacity: number };

/** An edge's settings and counters. */
export interface EdgeStats extends Record<PutResult, number>, Required<EdgeTuning> {
  id: string;
  policy: string;
  depth: number;
  peak_depth: number;
  delivered: number;
}

/** The most messages that an edge may be set to hold. */
const MAX_CAPACITY = 1_000_000;

/** A bounded queue between two nodes. */
export class Edge<T> {
  readonly id: string;
  readonly #overflow: Overflow<T>;
  readonly #notify: () => void;
  readonly #queue = new Fifo<T>();
  readonly #results = { queued: 0, blocked: 0, dropped: 0, replaced: 0, coalesced: 0 };
  #priority: Band = "normal";
  #capacity = 1;
  #peakDepth = 0;
  #delivered = 0;
  #producerWaits = false;

  /** `notify` tells the scheduler that there may be work. */
  constructor(id: string, options: EdgeOptions<T>, notify: () => void) {
    this.id = id;
    this.#overflow = options;
    this.#notify = notify;
    this.tune(options);
  }

  get depth(): number {
    return this.#queue.length;
  }

  /** The edge's band, while it holds a message. */
  get readyBand(): Band | undefined {
    return this.depth > 0 ? this.#priority : undefined;
  }

  /** Whether stopping now would lose a message that must not be lost. */
  get owesDelivery(): boolean {
    return this.#overflow.policy === "block" && (this.depth > 0 || this.#producerWaits);
  }

  put(message: T): PutResult {
    const result = this.depth < this.#capacity ? this.#enqueue(message) : this.#spill(message);
    this.#results[result]++;
    return result;
  }

  /** Removes the oldest message, of which there must be one. */
  take(): T {
    this.#delivered++;
    return this.#queue.shift();
  }

  /** True once for each wait of a blocked producer, when there is room again. */
  releaseProducer(): boolean {
    if (!this.#producerWaits || this.depth >= this.#capacity) return false;
    this.#producerWaits = false;
    return true;
  }

  /** Applies both settings or neither. Messages beyond a smaller capacity are still delivered. */
  tune({ priority = this.#priority, capacity = this.#capacity }: EdgeTuning): void {
    if (!BANDS.includes(priority)) {
      throw new InputError(`priority must be one of ${BANDS.join(", ")}, but is "${priority}"`);
    }
    if (!Number.isInteger(capacity) || capacity < 1 || capacity > MAX_CAPACITY) {
      throw new InputError(
        `capacity must be a whole number from 1 to ${MAX_CAPACITY}, but is ${capacity}`,
      );
    }
    this.#priority = priority;
    this.#capacity = capacity;
    this.#notify();
  }

  stats(): EdgeStats {
    return {
      id: this.id,
      policy: this.#overflow.policy,
      priority: this.#priority,
      capacity: this.#capacity,
      depth: this.depth,
      peak_depth: this.#peakDepth,
      delivered: this.#delivered,
      ...this.#results,
    };
  }

  #enqueue(message: T): PutResult {
    this.#queue.push(message);
    this.#peakDepth = Math.max(this.#peakDepth, this.depth);
    this.#notify();
    return "queued";
  }

  #spill(message: T): PutResult {
    const overflow = this.#overflow;
    switch (overflow.policy) {
      case "block":
        this.#producerWaits = true;
        return "blocked";
      case "drop":
        return "dropped";
      case "latest":
        this.#queue.shift();
        this.#queue.push(message);
        return "replaced";
      case "coalesce":
        this.#queue.updateLast((older) => overflow.merge(older, message));
        return "coalesced";
    }
  }
}
