// Simulated instances with their routers, pools and gateway, on whatever clock their owner keeps.
import type { Gauges } from "../../engine/gauges.ts";
import type { Histogram } from "../../engine/histogram.ts";
import { BLANK } from "../../trace/record.ts";
import { Instance } from "../instance.ts";
import type { Rank, RankListener } from "../rank.ts";
import { Sequence } from "../sequence.ts";
import { Tally } from "../tally.ts";
import type { Call, Flight } from "./flight.ts";
import { Gateway } from "./gateway.ts";
import { Pools } from "./pools.ts";
import { Readings } from "./readings.ts";
import type { Rejection } from "./rejections.ts";
import { Route } from "./route.ts";
import { Servers } from "./servers.ts";
import type { FleetConfig } from "./settings.ts";

/** A rejection takes at least this long to reach its client, who might else retry in no time. */
const LEAST_REJECTION_US = 1000;

/** Hears of each request as the fleet decides it, which may be before its client can know. */
export interface FleetListener<Owner extends Call> {
  /** A reply is complete. Its client has the last token at `lastTokenUs` and the end at `endUs`. */
  onFinish(flight: Flight<Owner>, lastTokenUs: number, endUs: number): void;
  /** The gateway has turned a request away, which its client learns at `endUs`. */
  onReject(flight: Flight<Owner>, why: Rejection, endUs: number): void;
  /** A request is on its way to an instance. */
  onDispatch?(flight: Flight<Owner>): void;
  /** A step's tokens reach a client at `atUs`, who then has `count`. It makes a step O(batch). */
  onTokens?(flight: Flight<Owner>, count: number, atUs: number): void;
}

export class Fleet<Owner extends Call> {
  readonly config: FleetConfig;
  readonly servers: Servers;
  /** Every scheduler of every instance. Each is what vLLM's metrics call an engine. */
  readonly ranks: readonly Rank[];
  readonly pools: Pools | undefined;
  readonly gateway: Gateway | undefined;
  /** Of the prefillers, and of all other instances. */
  readonly tallies = { prefill: new Tally(), decode: new Tally() };
  readonly #listener: FleetListener<Owner>;
  readonly #readings: Readings;
  readonly #route: Route;
  readonly #delayUs: number;

  /** @param itlUs Receives the gaps between the tokens of completed requests. */
  constructor(config: FleetConfig, listener: FleetListener<Owner>, itlUs: Histogram) {
    const { pools, offload, gateway, instances: count } = this.config = config;
    const prefillers = pools?.prefillers ?? 0;
    const common = { offload, itlUs, listener: this.#rankListener(listener) };
    const decoder = { ...common, config: config.instance, tally: this.tallies.decode };
    const prefiller = pools && { ...common, config: pools.prefiller, tally: this.tallies.prefill };
    const instances = Array.from({ length: count }, (_, at) => {
      return new Instance(at < prefillers ? prefiller! : decoder, at);
    });
    const servers = this.servers = new Servers(instances);
    const readings = this.#readings = new Readings(servers, config.scrapeUs);
    this.ranks = instances.flatMap(({ ranks }) => ranks);
    this.#listener = listener;
    this.#delayUs = gateway?.delayUs ?? 0;
    this.#route = new Route(config.routing, servers, readings, [prefillers, count]);
    this.pools = pools && new Pools(
      pools,
      servers,
      new Route(pools.prefillRouting, servers, readings, [0, prefillers + pools.shared]),
    );
    this.gateway = gateway && new Gateway(gateway, {
      servers,
      readings,
      routes: this.pools ? [this.pools.route, this.#route] : [this.#route],
      dispatch: (flight, nowUs) => this.#dispatch(flight as Flight<Owner>, nowUs),
      reject: (flight, why, nowUs) => this.#reject(flight as Flight<Owner>, why, nowUs),
    });
  }

  get preemptions(): number {
    return this.ranks.reduce((sum, rank) => sum + rank.batch.preemptions, 0);
  }

  /** Why it could never serve a request, if it could not. */
  refusalOf(promptTokens: number, outputTokens: number): string | undefined {
    const { instances } = this.servers;
    const refusal = instances[instances.length - 1].refusalOf(promptTokens, outputTokens);
    if (this.pools === undefined || this.pools.config.decider === "never") return refusal;
    return refusal ?? instances[0].refusalOf(promptTokens, 1);
  }

  /** Nothing that a client could see happens before this time. */
  nextTimeUs(): number {
    let nextUs = this.servers.wakeUs;
    if (this.pools !== undefined) nextUs = Math.min(nextUs, this.pools.nextTimeUs);
    return this.gateway === undefined ? nextUs : Math.min(nextUs, this.gateway.nextTimeUs);
  }

  /**
   * Does what is due at `nowUs`, which is no later than {@link nextTimeUs}. It may run on to
   * `quietUs` if no request leaves before; `servers.steppedUs` then says how far it got.
   */
  tick(nowUs: number, quietUs: number = nowUs): void {
    const { pools, gateway } = this;
    this.#readings.refresh(nowUs);
    if (pools !== undefined && pools.nextTimeUs <= nowUs) {
      pools.endTransfers(nowUs);
      gateway?.rouse(nowUs);
    }
    gateway?.tick(nowUs);
    const isWatched = gateway !== undefined || pools !== undefined ||
      this.#readings.nextScrapeUs <= quietUs;
    if (!this.servers.step(nowUs, isWatched ? nowUs : quietUs)) return;
    pools?.handOver(nowUs);
    gateway?.rouse(nowUs);
  }

  /** Does all that is due up to and including `untilUs`. */
  runUntil(untilUs: number): void {
    for (let us = this.nextTimeUs(); us <= untilUs && us < Infinity; us = this.nextTimeUs()) {
      this.tick(us);
    }
  }

  /** Takes a request that {@link refusalOf} has passed, at the time that it was sent. */
  send(flight: Flight<Owner>): void {
    this.#readings.refresh(flight.sentUs);
    if (this.gateway === undefined) this.#dispatch(flight, flight.sentUs);
    else this.gateway.arrive(flight, flight.sentUs);
  }

  /** Starts a request on the instance that it names, past the gateway and the routers. */
  start(flight: Flight<Owner>, nowUs: number): void {
    const { servers } = this;
    const { instance, prefiller } = flight;
    const { latency } = servers.instances[prefiller === BLANK ? instance : prefiller].config;
    const joinUs = nowUs + this.#delayUs + latency.joinUs;
    flight.stage = "routed";
    servers.inFlight[instance]++;
    if (prefiller === BLANK) {
      flight.sequence = new Sequence(flight, "whole", joinUs);
      flight.rank = servers.submit(instance, flight.sequence, nowUs);
    } else {
      servers.inFlight[prefiller]++;
      flight.prefill = new Sequence(flight, "prefill", joinUs);
      flight.prefillRank = servers.submit(prefiller, flight.prefill, nowUs);
    }
    this.#listener.onDispatch?.(flight);
  }

  /** Gives a request up, wherever it is, and says whether it was being served. */
  abort(flight: Flight<Owner>, nowUs: number): boolean {
    const { servers } = this;
    const { stage, instance, prefill, sequence } = flight;
    this.#readings.refresh(nowUs);
    flight.stage = "ended";
    if (stage === "held") this.gateway?.withdraw(flight, nowUs);
    if (stage !== "routed") return false;
    const { phase } = (sequence ?? prefill)!;
    if (prefill) this.pools!.release(flight, nowUs);
    if (sequence) servers.drop(instance, flight.rank, sequence, nowUs);
    servers.inFlight[instance]--;
    this.gateway?.forget(flight);
    this.gateway?.rouse(nowUs);
    return phase === "prefilling" || phase === "decoding";
  }

  /** Call when no more requests will come from a session. */
  forget(session: unknown): void {
    this.#route.forget(session);
    this.pools?.route.forget(session);
  }

  /** The place in {@link ranks} of the one that decodes a request. */
  engineOf({ instance, rank }: Flight<Owner>): number {
    const { pools, instance: { ranks = 1 } } = this.config;
    const prefillers = pools?.prefillers ?? 0;
    return prefillers * (pools?.prefiller.ranks ?? 1) + (instance - prefillers) * ranks + rank;
  }

  /** Its state at `nowUs`, which is no later than {@link nextTimeUs}. */
  gauges(nowUs: number): Gauges {
    const { length } = this.servers.instances;
    const sums = { waiting: this.gateway?.queued ?? 0, running: 0, kvUsage: 0 };
    this.#readings.refresh(nowUs);
    for (let at = 0; at < length; at++) {
      const instance = this.servers.at(at, nowUs);
      sums.waiting += instance.waitingAt(nowUs);
      sums.running += instance.running;
      sums.kvUsage += instance.kvUsage;
    }
    return { ...sums, kvUsage: sums.kvUsage / length, preemptions: this.preemptions };
  }

  /** Brings the histogram of token gaps up to date. */
  flushGaps(): void {
    for (const rank of this.ranks) rank.gaps.flush();
  }

  #dispatch(flight: Flight<Owner>, nowUs: number): void {
    flight.instance = this.#route.pick(flight, nowUs);
    if (this.pools !== undefined) flight.prefiller = this.pools.prefillerFor(flight, nowUs);
    this.start(flight, nowUs);
  }

  #reject(flight: Flight<Owner>, why: Rejection, nowUs: number): void {
    if (flight.stage === "routed") this.abort(flight, nowUs);
    flight.stage = "ended";
    const wayUs = Math.max(LEAST_REJECTION_US, this.#delayUs + this.config.instance.latency.joinUs);
    this.#listener.onReject(flight, why, nowUs + wayUs);
  }

  #rankListener(listener: FleetListener<Owner>): RankListener {
    return {
      onFinish: ({ job }, lastTokenUs, endUs) => {
        const flight = job as Flight<Owner>;
        flight.stage = "ended";
        this.servers.inFlight[flight.instance]--;
        this.gateway?.forget(flight);
        listener.onFinish(flight, lastTokenUs, endUs);
      },
      onPrefilled: ({ job }) => this.pools!.notePrefilled(job as Flight),
      onTokens: listener.onTokens &&
        (({ job }, count, atUs) => listener.onTokens!(job as Flight<Owner>, count, atUs)),
    };
  }
}
