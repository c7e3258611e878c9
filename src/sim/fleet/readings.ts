// What a router and a gateway know of the instances: their present state, or the latest scrape.
import type { Servers } from "./servers.ts";

export class Readings {
  /** By instance: the requests routed to it that had not left it. */
  readonly loads: Int32Array;
  /** Infinity without scrapes. */
  nextScrapeUs: number;
  readonly #servers: Servers;
  readonly #intervalUs: number;
  readonly #scraped: Record<"waiting" | "running" | "kvUsage", Float64Array> | undefined;

  constructor(servers: Servers, intervalUs = 0) {
    const { length } = servers.instances;
    const zeros = (): Float64Array => new Float64Array(length);
    this.#servers = servers;
    this.#intervalUs = intervalUs;
    this.nextScrapeUs = intervalUs || Infinity;
    this.loads = intervalUs > 0 ? new Int32Array(length) : servers.inFlight;
    if (intervalUs > 0) this.#scraped = { waiting: zeros(), running: zeros(), kvUsage: zeros() };
  }

  /** By instance: the least that {@link kvUsage} can be. Ask before the run starts. */
  kvFloors(): Float64Array {
    const servers = this.#servers;
    return this.#scraped?.kvUsage ?? (servers.kvFloors ??= new Float64Array(this.loads.length));
  }

  /** Call before anything is done at `nowUs`. Of the scrapes that are due, only the last counts. */
  refresh(nowUs: number): void {
    if (nowUs < this.nextScrapeUs) return;
    const { waiting, running, kvUsage } = this.#scraped!;
    const atUs = nowUs - nowUs % this.#intervalUs;
    this.nextScrapeUs = atUs + this.#intervalUs;
    this.loads.set(this.#servers.inFlight);
    for (let at = 0; at < waiting.length; at++) {
      const instance = this.#servers.at(at, atUs);
      waiting[at] = instance.waitingAt(atUs);
      running[at] = instance.running;
      kvUsage[at] = instance.kvUsage;
    }
  }

  ageUs(nowUs: number): number {
    return this.#scraped ? nowUs % this.#intervalUs : 0;
  }

  waiting(at: number, nowUs: number): number {
    return this.#scraped?.waiting[at] ?? this.#servers.at(at, nowUs).waitingAt(nowUs);
  }

  running(at: number, nowUs: number): number {
    return this.#scraped?.running[at] ?? this.#servers.at(at, nowUs).running;
  }

  kvUsage(at: number, nowUs: number): number {
    return this.#scraped?.kvUsage[at] ?? this.#servers.at(at, nowUs).kvUsage;
  }
}
