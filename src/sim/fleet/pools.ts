// Prefill on one instance and decode on another, as vLLM does with NIXL behind llm-d's router. The
// prefiller's blocks stay pinned until the decoder, once it has room, has read those that it lacks.
import { Heap, HeapItem } from "../../engine/heap.ts";
import { BLANK } from "../../trace/record.ts";
import { type KvSource, Sequence } from "../sequence.ts";
import type { Flight } from "./flight.ts";
import type { Route } from "./route.ts";
import type { Servers } from "./servers.ts";
import type { PoolsConfig } from "./settings.ts";

class Transfer extends HeapItem {
  readonly flight: Flight;

  constructor(flight: Flight) {
    super();
    this.flight = flight;
  }
}

export class Pools implements KvSource {
  readonly config: PoolsConfig;
  readonly route: Route;
  /** Requests that went to a prefiller, and those that their decoder prefilled. */
  remote = 0;
  local = 0;
  /** The transfers begun, with their bytes over all of a rank's GPUs and their time. */
  transfers = 0;
  movedBytes = 0;
  movingUs = 0;
  readonly #servers: Servers;
  /** Prefilled at the present instant. */
  readonly #prefilled: Flight[] = [];
  /** By their ends. */
  readonly #underWay = new Heap<Transfer>();
  readonly #byFlight = new Map<Flight, Transfer>();

  constructor(config: PoolsConfig, servers: Servers, route: Route) {
    this.config = config;
    this.route = route;
    this.#servers = servers;
  }

  get nextTimeUs(): number {
    return this.#underWay.firstKey;
  }

  /** The prefiller for a request whose decoder has been chosen. BLANK if that is to do both. */
  prefillerFor(flight: Flight, nowUs: number): number {
    const prefiller = this.#isWorthIt(flight, nowUs) ? this.route.pick(flight, nowUs) : BLANK;
    // Two that do both could fill their caches with pins for each other, and wait for ever.
    const bothDoBoth = prefiller >= this.config.prefillers && flight.instance < this.route.count;
    const isLocal = prefiller === BLANK || bothDoBoth;
    if (isLocal) this.local++;
    else this.remote++;
    return isLocal ? BLANK : prefiller;
  }

  /** Unpins the blocks whose reads end at `nowUs`. */
  endTransfers(nowUs: number): void {
    while (this.#underWay.firstKey <= nowUs) this.release(this.#underWay.first.flight, nowUs);
  }

  notePrefilled(flight: Flight): void {
    this.#servers.inFlight[flight.prefiller]--;
    this.#prefilled.push(flight);
  }

  /** Queues on their decoders those that were prefilled at `nowUs`, once all have stepped. */
  handOver(nowUs: number): void {
    const prefilled = this.#prefilled;
    for (let at = 0; at < prefilled.length; at++) {
      const flight = prefilled[at];
      const sequence = flight.sequence = new Sequence(flight, "decode", nowUs);
      sequence.source = this;
      flight.rank = this.#servers.submit(flight.instance, sequence, nowUs);
    }
    while (prefilled.length > 0) prefilled.pop();
  }

  /** Frees whatever a request still has on its prefiller. */
  release(flight: Flight, nowUs: number): void {
    const transfer = this.#byFlight.get(flight);
    if (transfer) this.#underWay.remove(transfer);
    this.#byFlight.delete(flight);
    if (flight.sequence === undefined) this.#servers.inFlight[flight.prefiller]--;
    this.#servers.drop(flight.prefiller, flight.prefillRank, flight.prefill!, nowUs);
  }

  /** The decoder computes the last prompt token again, and so yields the first of the reply. */
  offer({ job }: Sequence): number {
    return job.promptTokens - 1;
  }

  arrivalUs(): number {
    return BLANK;
  }

  read({ job }: Sequence, found: number, _tokens: number, nowUs: number): number {
    const flight = job as Flight;
    const { bytesPerUs, baseLatencyUs, contention } = this.config;
    const { config: decoder, ranks } = this.#servers.instances[flight.instance];
    const { footprint } = ranks[0].batch;
    const missing = Math.ceil(job.promptTokens / decoder.blockTokens) - found;
    const blocks = (missing + footprint.checkpoint(job.promptTokens)) / footprint.scale;
    const from = this.#servers.instances[flight.prefiller].config.facts!;
    const to = decoder.facts!;
    // The GPUs of a rank move their shares side by side, so the end with fewer sets the pace.
    const bytes = blocks * Math.max(from.gpuBlockBytes, to.gpuBlockBytes);
    const sharers = contention ? this.#underWay.size + 1 : 1;
    const durationUs = Math.max(1, Math.ceil(baseLatencyUs + bytes * sharers / bytesPerUs));
    const transfer = new Transfer(flight);
    this.#byFlight.set(flight, transfer);
    this.#underWay.push(transfer, nowUs + durationUs, this.transfers++);
    this.movedBytes += blocks * to.gpuBlockBytes * to.tp;
    this.movingUs += durationUs;
    return nowUs + durationUs;
  }

  /** The pin has gone by then, with the end of the transfer or of the request. */
  close(): void {}

  #isWorthIt(flight: Flight, nowUs: number): boolean {
    const { decider, thresholdTokens } = this.config;
    if (decider !== "prefix-threshold") return decider === "always";
    const cached = this.#servers.at(flight.instance, nowUs).cachedTokens(flight);
    return flight.promptTokens - cached >= thresholdTokens;
  }
}
