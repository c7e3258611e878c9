// Simulated instances on the real clock. Their schedule stays on simulated time, so a late wake-up
// delays a token's delivery but never the tokens after it.
import { strayWarnings } from "../summary/profile_range.ts";
import { Heap, HeapItem } from "../engine/heap.ts";
import { Histogram } from "../engine/histogram.ts";
import type { Warn } from "../errors.ts";
import { RealClock } from "../live/real_clock.ts";
import { AgeOrder } from "../routing/age_order.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { Fleet } from "../sim/fleet/fleet.ts";
import { type Call, Flight } from "../sim/fleet/flight.ts";
import type { Rejection } from "../sim/fleet/rejections.ts";
import type { Job } from "../sim/sequence.ts";
import { Meter, type Passage } from "./meter.ts";

/** Hears of a reply's progress, each step at the time that its client should. */
export interface ReplyListener {
  /** One step has made the tokens `from` up to `to`. */
  onTokens(from: number, to: number, cachedTokens: number): void;
  onFinish(): void;
  /** The gateway, if there is one, has let it through. This may come before `submit` returns. */
  onDispatch(): void;
  /** The gateway has turned it away. Only an evicted reply may have had tokens. */
  onReject(why: Rejection): void;
}

/** Who a request is from. What it does not say is "" or 0. */
export interface Caller {
  readonly sloClass: string;
  readonly tenant: string;
  readonly sloTargetUs: number;
  readonly session: string;
}

/** One reply to generate. */
export interface Work extends Omit<Job, "giveUpUs">, Caller {
  readonly isCapped: boolean;
}

/** Nobody tells a server that a session is over, so its router remembers only the latest. */
const MAX_SESSIONS = 100_000;

/** What a client is to learn at a time: its tokens so far, the end, or a rejection. */
type Due = readonly [atUs: number, news: number | "finished" | Rejection];

/** A reply under way. It stands in the heap while it has something to deliver. */
class Generation extends HeapItem implements Call, Passage {
  readonly promptTokens: number;
  readonly outputTokens: number;
  readonly priority: number;
  readonly sloClass: string;
  readonly tenant: string;
  readonly isCapped: boolean;
  readonly session: string | Generation;
  readonly flight: Flight<Generation>;
  readonly dues: Due[] = [];
  delivered = 0;
  firstUs = 0;
  lastUs = 0;

  constructor(work: Work, readonly listener: ReplyListener, readonly arrivalUs: number) {
    super();
    this.promptTokens = work.promptTokens;
    this.outputTokens = work.outputTokens;
    this.priority = work.priority;
    this.sloClass = work.sloClass;
    this.tenant = work.tenant;
    this.session = work.session || this;
    this.isCapped = work.isCapped;
    this.flight = new Flight<Generation>(this, work.segments, arrivalUs);
    this.flight.sloTargetUs = work.sloTargetUs;
  }

  get cachedTokens(): number {
    return this.flight.cachedTokens;
  }
  get joinUs(): number {
    return this.flight.joinUs;
  }
  get scheduledUs(): number {
    return this.flight.scheduledUs;
  }
}

export class RealTimeCluster {
  readonly config: SimulatorConfig;
  readonly fleet: Fleet<Generation>;
  /** By engine: one for each of the fleet's ranks. */
  readonly meters: readonly Meter[];
  readonly #clock = new RealClock(() => this.#catchUp());
  readonly #due = new Heap<Generation>();
  readonly #sessions = new AgeOrder<string>();
  #serial = 0;
  #warn: Warn | undefined;

  /** @param warn Hears once if requests stray far from what a latency profile has seen. */
  constructor(config: SimulatorConfig, warn?: Warn) {
    this.#warn = warn;
    this.config = config;
    this.fleet = new Fleet<Generation>(config, {
      onTokens: ({ owner }, count, atUs) => this.#plan(owner, [atUs, count]),
      onFinish: ({ owner }, _lastTokenUs, endUs) => this.#plan(owner, [endUs, "finished"]),
      onReject: ({ owner }, why, endUs) => this.#plan(owner, [endUs, why]),
      onDispatch: ({ owner }) => {
        this.#remember(owner.session);
        owner.listener.onDispatch();
      },
    }, new Histogram());
    this.meters = this.fleet.ranks.map(({ config }) => new Meter(config.maxModelLength));
  }

  /** Starts a request that the fleet can serve. Returns a function that gives it up. */
  submit(work: Work, listener: ReplyListener): () => void {
    const generation = new Generation(work, listener, this.advance());
    this.fleet.send(generation.flight);
    this.#checkRange(generation.flight);
    this.#setAlarm();
    return () => {
      this.fleet.abort(generation.flight, this.advance());
      if (this.#due.has(generation)) this.#due.remove(generation);
      this.#setAlarm();
    };
  }

  /** Brings the fleet up to the present, which it returns. */
  advance(): number {
    const nowUs = this.#clock.nowUs();
    this.fleet.runUntil(nowUs);
    return nowUs;
  }

  /** Stops the clock. */
  close(): void {
    this.#clock.setAlarm(Infinity);
  }

  #plan(generation: Generation, due: Due): void {
    if (generation.dues.push(due) === 1) this.#due.push(generation, due[0], this.#serial++);
  }

  #checkRange({ promptTokens, instance, stage }: Flight): void {
    const { seen } = this.config;
    if (!seen || !this.#warn || stage !== "routed") return;
    const [message] = strayWarnings(seen, {
      prompt_tokens: promptTokens,
      mean_in_flight: this.fleet.servers.inFlight[instance] - 1,
    });
    if (message === undefined) return;
    this.#warn(message);
    this.#warn = undefined;
  }

  #remember(session: string | Generation): void {
    if (typeof session !== "string") return this.fleet.forget(session);
    this.#sessions.add(session);
    if (this.#sessions.size <= MAX_SESSIONS) return;
    this.fleet.forget(this.#sessions.oldest);
    this.#sessions.delete(this.#sessions.oldest!);
  }

  #catchUp(): void {
    const nowUs = this.advance();
    while (this.#due.firstKey <= nowUs) this.#deliver(this.#due.pop());
    this.#setAlarm();
  }

  #deliver(generation: Generation): void {
    const { dues, listener, delivered } = generation;
    const [atUs, news] = dues.shift()!;
    if (dues.length > 0) this.#due.push(generation, dues[0][0], this.#serial++);
    if (typeof news === "string" && news !== "finished") return listener.onReject(news);
    const meter = this.meters[this.fleet.engineOf(generation.flight)];
    if (news === "finished") {
      meter.finish(generation, atUs);
      return listener.onFinish();
    }
    meter.step(generation, delivered, generation.delivered = news, atUs);
    if (delivered === 0) generation.firstUs = atUs;
    generation.lastUs = atUs;
    listener.onTokens(delivered, news, generation.cachedTokens);
  }

  #setAlarm(): void {
    this.#clock.setAlarm(Math.min(this.#due.firstKey, this.fleet.nextTimeUs()));
  }
}
