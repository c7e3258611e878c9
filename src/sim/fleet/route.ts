// A router in front of a run of consecutive instances.
import { Router, type RoutingConfig } from "../../routing/policies.ts";
import type { BackendView } from "../../routing/scorers.ts";
import { PrefixStore } from "../prefix_store.ts";
import type { Flight } from "./flight.ts";
import { PrefixIndex } from "./prefix_index.ts";
import type { Readings } from "./readings.ts";
import type { Servers } from "./servers.ts";

export class Route implements BackendView {
  /** The first of its instances, and how many they are. */
  readonly first: number;
  readonly count: number;
  readonly loads: Int32Array;
  readonly kvFloors: Float64Array | undefined;
  readonly #servers: Servers;
  readonly #readings: Readings;
  readonly #router: Router<unknown>;
  readonly #cached: PrefixIndex | undefined;
  /** By instance: the router's own record of the prompts that it sent there, as large as its cache. */
  readonly #sent: readonly PrefixStore[] | undefined;
  readonly #sentIndex: PrefixIndex | undefined;
  #flight!: Flight;
  #nowUs = 0;

  constructor(
    routing: RoutingConfig,
    servers: Servers,
    readings: Readings,
    [first, end]: readonly [number, number],
  ) {
    this.first = first;
    this.count = end - first;
    this.loads = readings.loads.subarray(first, end);
    this.#servers = servers;
    this.#readings = readings;
    this.#router = new Router(routing);
    if (routing.policy !== "weighted" || this.count === 1) return;
    const instances = servers.instances.slice(first, end);
    const { prefixCache, noHitLru, prefixAffinity } = routing.weights;
    this.kvFloors = readings.kvFloors().subarray(first, end);
    if (prefixCache || noHitLru) {
      this.#cached = new PrefixIndex(instances.map(({ ranks }) => ranks.map((r) => r.batch.cache)));
    }
    if (!prefixAffinity) return;
    this.#sent = instances.map(({ config, ranks }) => {
      return new PrefixStore(config.kvBlocks * ranks.length, config.blockTokens);
    });
    this.#sentIndex = new PrefixIndex(this.#sent.map((store) => [store]));
  }

  /** The instance for a request, by its place in the whole fleet. */
  pick(flight: Flight, nowUs: number): number {
    if (this.count === 1) return this.first;
    this.#flight = flight;
    this.#nowUs = nowUs;
    const at = this.#router.pick(this, flight.owner.session);
    const sent = this.#sent?.[at];
    sent?.keep(flight.segments, Math.floor(flight.promptTokens / sent.blockTokens));
    return this.first + at;
  }

  forget(session: unknown): void {
    this.#router.forget(session);
  }

  load(at: number): number {
    return this.loads[at];
  }

  inFlight(at: number): number {
    return this.#servers.inFlight[this.first + at];
  }

  waiting(at: number): number {
    return this.#readings.waiting(this.first + at, this.#nowUs);
  }

  running(at: number): number {
    return this.#readings.running(this.first + at, this.#nowUs);
  }

  kvUsage(at: number): number {
    return this.#readings.kvUsage(this.first + at, this.#nowUs);
  }

  prefixHit(at: number): number {
    const instance = this.#servers.at(this.first + at, this.#nowUs);
    return instance.cachedTokens(this.#flight) / this.#flight.promptTokens;
  }

  sentHit(at: number): number {
    const { segments, promptTokens } = this.#flight;
    const sent = this.#sent![at];
    const limit = Math.floor((promptTokens - 1) / sent.blockTokens);
    return sent.lookUp(segments, limit) * sent.blockTokens / promptTokens;
  }

  hitCeilings(): Float64Array | undefined {
    return this.#cached?.ceilings(this.#flight);
  }

  sentCeilings(): Float64Array | undefined {
    return this.#sentIndex?.ceilings(this.#flight);
  }
}
