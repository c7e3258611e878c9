// llm-d's gateway: it admits or rejects each request and, with flow control, holds those admitted
// until the instances have room. Each arrival and each tick lets at most one through.
import type { Flight } from "./flight.ts";
import { bandOf, GatewayQueue } from "./gateway_queue.ts";
import type { Readings } from "./readings.ts";
import type { Rejection } from "./rejections.ts";
import type { Route } from "./route.ts";
import { concurrency, utilization } from "./saturation.ts";
import { onlyFillsAsleep, type Servers } from "./servers.ts";
import type { FlowControlConfig, GatewayConfig } from "./settings.ts";

/** The fleet behind a gateway. */
export interface Behind {
  readonly servers: Servers;
  readonly readings: Readings;
  readonly routes: readonly Route[];
  dispatch(flight: Flight, nowUs: number): void;
  /** Ends a request, whether it is held or in flight. */
  reject(flight: Flight, why: Rejection, nowUs: number): void;
}

export class Gateway {
  readonly config: GatewayConfig;
  readonly rejected = new Map<Rejection, number>();
  /** Those let through, how long they had queued in all, and the most that ever queued. */
  dispatched = 0;
  queuedUs = 0;
  peakQueued = 0;
  readonly #behind: Behind;
  readonly #queue: GatewayQueue | undefined;
  /** The sheddable requests in flight, oldest first, if they may be evicted. */
  readonly #evictable = new Set<Flight>();
  /** Whether saturation falls only when {@link rouse} is called, or at a scrape. */
  readonly #maySleep: boolean;
  #bucket: number;
  #refilledUs = 0;
  /** The next tick. It is past while they have stopped. */
  #tickUs = -1;
  /** Set while the instances are known to be saturated, and ticks are skipped: the next scrape. */
  #asleepUntilUs: number | undefined;

  constructor(config: GatewayConfig, behind: Behind) {
    this.config = config;
    this.#behind = behind;
    this.#bucket = config.bucketTokens;
    this.#queue = config.flowControl && new GatewayQueue(config.flowControl);
    this.#maySleep = config.flowControl?.detector !== "utilization" ||
      behind.readings.nextScrapeUs < Infinity || behind.servers.instances.every(onlyFillsAsleep);
  }

  get queued(): number {
    return this.#queue?.size ?? 0;
  }

  get nextTimeUs(): number {
    const oldest = this.#queue?.oldest;
    if (oldest === undefined) return Infinity;
    const expiryUs = oldest.sentUs + this.config.flowControl!.ttlUs;
    return Math.min(expiryUs, this.#asleepUntilUs ?? this.#tickUs);
  }

  arrive(flight: Flight, nowUs: number): void {
    const refusal = this.#refusalOf(flight, nowUs);
    if (refusal) return this.#reject(flight, refusal, nowUs);
    const queue = this.#queue;
    const flow = this.config.flowControl;
    if (!queue || !flow) return this.#dispatch(flight, nowUs);
    if (queue.isBandFull(flight)) return this.#reject(flight, "queue_full", nowUs);
    if (queue.size >= flow.queueCapacity) {
      const victim = flow.sheds ? queue.victimFor(flight) : undefined;
      if (!victim) return this.#reject(flight, "queue_full", nowUs);
      queue.remove(victim);
      this.#reject(victim, "shed", nowUs);
    }
    this.rouse(nowUs);
    if (this.#tickUs <= this.#behind.servers.settledUs(nowUs)) this.#tickUs = nowUs + flow.tickUs;
    queue.add(flight);
    this.#tryOne(queue, flow, nowUs);
    this.peakQueued = Math.max(this.peakQueued, queue.size);
  }

  /** Does what is due at `nowUs`. */
  tick(nowUs: number): void {
    if (this.nextTimeUs > nowUs) return;
    const queue = this.#queue!;
    const flow = this.config.flowControl!;
    this.rouse(nowUs);
    for (let old = queue.oldest; old && old.sentUs + flow.ttlUs <= nowUs; old = queue.oldest) {
      queue.remove(old);
      this.#reject(old, "expired", nowUs);
    }
    if (this.#tickUs !== nowUs) return;
    if (queue.size > 0) this.#tryOne(queue, flow, nowUs);
    this.#tickUs = queue.size > 0 ? nowUs + flow.tickUs : -1;
  }

  /** Says that saturation may have fallen. The ticks go on as if none had been skipped. */
  rouse(nowUs: number): void {
    if (this.#asleepUntilUs === undefined) return;
    this.#asleepUntilUs = undefined;
    const { tickUs } = this.config.flowControl!;
    const behindUs = this.#behind.servers.settledUs(nowUs) - this.#tickUs;
    if (behindUs >= 0) this.#tickUs += behindUs - behindUs % tickUs + tickUs;
  }

  /** Takes a request that it holds out of the queue. */
  withdraw(flight: Flight, nowUs: number): void {
    this.#queue!.remove(flight);
    this.rouse(nowUs);
  }

  /** Hears that a request that it let through has ended. */
  forget(flight: Flight): void {
    if (this.#evictable.size > 0) this.#evictable.delete(flight);
  }

  #refusalOf({ owner, promptTokens }: Flight, nowUs: number): Rejection | undefined {
    const { admission, bucketTokens, refillPerSec } = this.config;
    const { routes, readings, servers } = this.#behind;
    if (admission === "always-admit") return undefined;
    if (admission === "reject-all") return "closed";
    if (admission === "token-bucket") {
      const refill = (nowUs - this.#refilledUs) * refillPerSec / 1e6;
      this.#bucket = Math.min(bucketTokens, this.#bucket + refill);
      this.#refilledUs = nowUs;
      if (this.#bucket < promptTokens) return "rate_limited";
      this.#bucket -= promptTokens;
      return undefined;
    }
    if (bandOf(owner) >= 0) return undefined;
    const isSaturated = admission === "tier-shed"
      ? servers.inFlight.some((load) => load > 0)
      : utilization(this.config, routes, readings, nowUs) >= 1;
    return isSaturated ? "saturated" : undefined;
  }

  #tryOne(queue: GatewayQueue, flow: FlowControlConfig, nowUs: number): void {
    const saturation = this.#saturation(flow, nowUs);
    if (saturation >= 1 && this.#evictable.size > 0 && queue.holdsUnsheddable) {
      const victim = [...this.#evictable].reduce((a, b) => {
        return bandOf(b.owner) <= bandOf(a.owner) ? b : a;
      });
      return this.#reject(victim, "evicted", nowUs);
    }
    const flight = queue.serve(saturation);
    if (flight === undefined) {
      if (this.#maySleep) this.#asleepUntilUs = this.#behind.readings.nextScrapeUs;
      return;
    }
    queue.remove(flight);
    if (flow.evicts && bandOf(flight.owner) < 0) this.#evictable.add(flight);
    this.#dispatch(flight, nowUs);
  }

  #saturation({ detector, maxConcurrency }: FlowControlConfig, nowUs: number): number {
    const { routes, readings } = this.#behind;
    if (detector === "never") return 0;
    if (detector === "concurrency") return concurrency(maxConcurrency, routes);
    return utilization(this.config, routes, readings, nowUs);
  }

  #dispatch(flight: Flight, nowUs: number): void {
    this.dispatched++;
    this.queuedUs += nowUs - flight.sentUs;
    this.#behind.dispatch(flight, nowUs);
  }

  #reject(flight: Flight, why: Rejection, nowUs: number): void {
    this.rejected.set(why, (this.rejected.get(why) ?? 0) + 1);
    this.#behind.reject(flight, why, nowUs);
  }
}
