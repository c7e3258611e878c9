// Simulated instances on the real clock. Their schedule stays on simulated time, so a late wake-up
// delays a token's delivery but never the tokens after it.
import { strayWarnings } from "../summary/profile_range.ts";
import { Heap, HeapItem } from "../engine/heap.ts";
import { Histogram } from "../engine/histogram.ts";
import type { Warn } from "../errors.ts";
import { RealClock } from "../live/real_clock.ts";
import { Router } from "../routing/policies.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { Instance } from "../sim/instance.ts";
import type { Job, Sequence } from "../sim/sequence.ts";
import { Meter, type Passage } from "./meter.ts";

/** Hears of a reply's progress, each step at the time that its client should. */
export interface ReplyListener {
  /** One step has made the tokens `from` up to `to`. */
  onTokens(from: number, to: number, cachedTokens: number): void;
  onFinish(): void;
}

/** One reply to generate. */
export type Work = Omit<Job<never>, "owner" | "giveUpUs"> & { readonly isCapped: boolean };

/** A reply under way. It stands in the heap while it has something to deliver. */
class Generation extends HeapItem implements Passage {
  sequence!: Sequence<Generation>;
  /** When each undelivered token, and then the end, is due. */
  readonly duesUs: number[] = [];
  delivered = 0;
  firstUs = 0;
  lastUs = 0;

  constructor(
    readonly listener: ReplyListener,
    readonly instance: number,
    readonly isCapped: boolean,
    readonly arrivalUs: number,
  ) {
    super();
  }

  get promptTokens(): number {
    return this.sequence.job.promptTokens;
  }
  get outputTokens(): number {
    return this.sequence.job.outputTokens;
  }
  get cachedTokens(): number {
    return this.sequence.cachedTokens;
  }
  get joinUs(): number {
    return this.sequence.joinUs;
  }
  get scheduledUs(): number {
    return this.sequence.scheduledUs;
  }
}

export class RealTimeCluster {
  readonly config: SimulatorConfig;
  readonly instances: readonly Instance<Generation>[];
  /** By instance. */
  readonly meters: readonly Meter[];
  readonly #clock = new RealClock(() => this.#catchUp());
  readonly #due = new Heap<Generation>();
  readonly #router: Router<ReplyListener>;
  #serial = 0;
  #warn: Warn | undefined;

  /** @param warn Hears once if requests stray far from what a latency profile has seen. */
  constructor(config: SimulatorConfig, warn?: Warn) {
    this.#warn = warn;
    this.config = config;
    this.#router = new Router(config.routing);
    this.instances = Array.from(
      { length: config.instances },
      () =>
        new Instance<Generation>(config.instance, {
          onToken: (sequence, _count, atUs) => this.#plan(sequence.job.owner, atUs),
          onFinish: (sequence, _lastTokenUs, endUs) => this.#plan(sequence.job.owner, endUs),
        }, new Histogram()),
    );
    this.meters = this.instances.map(() => new Meter(config.instance.maxModelLength));
  }

  /** Starts a request that the instances can serve. Returns a function that gives it up. */
  submit({ isCapped, ...job }: Work, listener: ReplyListener): () => void {
    const { instances } = this;
    const nowUs = this.#advance();
    const at = this.#router.pick({
      count: instances.length,
      load: (at) => instances[at].load,
      kvUsage: (at) => instances[at].kvUsage,
      prefixHit: (at) =>
        instances[at].cachedTokens(job.segments, job.promptTokens) / job.promptTokens,
    }, listener);
    this.#router.forget(listener);
    this.#checkRange(job.promptTokens, instances[at].load);
    const owner = new Generation(listener, at, isCapped, nowUs);
    owner.sequence = instances[at].submit({ ...job, owner, giveUpUs: Infinity }, nowUs);
    this.#setAlarm();
    return () => {
      this.#advance();
      instances[at].abort(owner.sequence);
      if (this.#due.has(owner)) this.#due.remove(owner);
      this.#setAlarm();
    };
  }

  /** Stops the clock. */
  close(): void {
    this.#clock.setAlarm(Infinity);
  }

  #plan(generation: Generation, atUs: number): void {
    if (generation.duesUs.push(atUs) === 1) this.#due.push(generation, atUs, this.#serial++);
  }

  #checkRange(promptTokens: number, inFlight: number): void {
    const { seen } = this.config;
    if (!seen || !this.#warn) return;
    const [message] = strayWarnings(seen, {
      prompt_tokens: promptTokens,
      mean_in_flight: inFlight,
    });
    if (message === undefined) return;
    this.#warn(message);
    this.#warn = undefined;
  }

  #advance(): number {
    const nowUs = this.#clock.nowUs();
    for (const instance of this.instances) instance.advance(nowUs);
    return nowUs;
  }

  #catchUp(): void {
    const nowUs = this.#advance();
    while (this.#due.firstKey <= nowUs) this.#deliver(this.#due.pop());
    this.#setAlarm();
  }

  #deliver(generation: Generation): void {
    const { duesUs, listener, delivered } = generation;
    const atUs = duesUs.shift()!;
    const meter = this.meters[generation.instance];
    if (duesUs.length > 0) this.#due.push(generation, duesUs[0], this.#serial++);
    if (delivered === generation.outputTokens) {
      meter.finish(generation, atUs);
      return listener.onFinish();
    }
    meter.step(generation, delivered, ++generation.delivered, atUs);
    if (delivered === 0) generation.firstUs = atUs;
    generation.lastUs = atUs;
    listener.onTokens(delivered, generation.delivered, generation.cachedTokens);
  }

  #setAlarm(): void {
    const wakesUs = this.instances.map((instance) => instance.wakeUs);
    this.#clock.setAlarm(Math.min(this.#due.firstKey, ...wakesUs));
  }
}
