// The simulated fleet written plainly, as a target for the engine. The fast one must equal it.
import { Engine } from "../../src/engine/engine.ts";
import { tokensOf } from "./oracle/cache.ts";
import { PlainGateway } from "./oracle/gateway.ts";
import { PlainInstance } from "./oracle/instance.ts";
import { PlainRouter } from "./oracle/router.ts";

export { tokensOf };

export class PlainFleet {
  /** Routed, and not ended. */
  trips = [];
  prefilled = [];
  transfers = [];
  scrapes = new Map();

  constructor(workload, scenario, config) {
    const { pools, offload, gateway } = this.config = config;
    const prefillers = pools?.prefillers ?? 0;
    this.instances = Array.from({ length: config.instances }, (_, at) => {
      return new PlainInstance(at < prefillers ? pools.prefiller : config.instance, offload, this);
    });
    this.ranks = this.instances.flatMap(({ ranks }) => ranks);
    this.routers = [new PlainRouter(config.routing, this.instances.slice(prefillers), this)];
    const able = this.instances.slice(0, prefillers + pools?.shared);
    if (pools) this.routers.push(new PlainRouter(pools.prefillRouting, able, this));
    this.gateway = gateway && new PlainGateway(gateway, this);
    this.engine = new Engine(workload, scenario, this);
  }

  run() {
    const { engine, gateway, config: { scrapeUs } } = this;
    const clocks = this.instances.flatMap(({ clocks }) => clocks);
    for (let nextScrapeUs = scrapeUs ? 0 : Infinity; !engine.finished;) {
      const timersUs = [gateway?.nextUs ?? Infinity, ...this.transfers.map(({ endUs }) => endUs)];
      const nowUs = Math.min(...timersUs, ...clocks.map((clock) => clock.nextUs));
      for (; nextScrapeUs <= Math.min(nowUs, engine.nextTimeUs()); nextScrapeUs += scrapeUs) {
        for (const one of this.instances) this.scrapes.set(one, this.fresh(one, nextScrapeUs));
      }
      if (engine.nextTimeUs() <= nowUs) {
        engine.tick(engine.nextTimeUs());
        continue;
      }
      for (const { trip, endUs } of this.transfers) if (endUs === nowUs) this.unpin(trip, nowUs);
      gateway?.tick(nowUs);
      for (const clock of clocks) while (clock.nextUs === nowUs) clock.step(nowUs);
      for (const { trip } of this.prefilled.splice(0)) {
        trip.decoder.submit(trip.job = this.jobOf(trip, "decode", nowUs));
      }
    }
  }

  inFlight(instance) {
    const prefilling = this.trips.filter((trip) => trip.prefiller === instance && !trip.job);
    return prefilling.length + this.trips.filter((trip) => trip.decoder === instance).length;
  }

  fresh(instance, nowUs) {
    return { ...instance.read(nowUs), load: this.inFlight(instance) };
  }

  reading(instance, nowUs) {
    return this.scrapes.get(instance) ?? this.fresh(instance, nowUs);
  }

  send(request, nowUs) {
    const { promptTokens, outputTokens } = request;
    const needsPrefiller = this.config.pools && this.config.pools.decider !== "never";
    const canServe = this.ranks.at(-1).canServe(promptTokens, outputTokens) &&
      (!needsPrefiller || this.ranks[0].canServe(promptTokens, 1));
    if (!canServe) return this.engine.end(request, "dropped", nowUs);
    const trip = { request, tokens: tokensOf(request.segments()), sentUs: nowUs };
    request.targetState = trip;
    if (this.gateway) this.gateway.arrive(trip, nowUs);
    else this.dispatch(trip, nowUs);
  }

  jobOf(trip, part, joinUs) {
    const { request, tokens } = trip;
    const empty = {
      held: 0,
      reserved: 0,
      transferUs: 0,
      blocks: [],
      reading: [],
      tokenTimesUs: [],
    };
    const known = request.promptTokens;
    return { trip, request, tokens, part, joinUs, known, isRemote: part === "decode", ...empty };
  }

  dispatch(trip, nowUs) {
    const { pools, gateway } = this.config;
    const { promptTokens } = trip.request;
    const decoder = trip.decoder = this.routers[0].pick(trip, nowUs);
    const lacks = promptTokens - decoder.cachedTokens(trip.tokens, promptTokens);
    const isRemote = pools?.decider === "always" ||
      (pools?.decider === "prefix-threshold" && lacks >= pools.thresholdTokens);
    const picked = isRemote ? this.routers[1].pick(trip, nowUs) : decoder;
    const doesBoth = (one) => this.routers.every(({ instances }) => instances.includes(one));
    const first = doesBoth(picked) && doesBoth(decoder) ? decoder : picked;
    const joinUs = nowUs + (gateway?.delayUs ?? 0) + first.config.latency.joinUs;
    if (first === decoder) decoder.submit(trip.job = this.jobOf(trip, "whole", joinUs));
    else (trip.prefiller = first).submit(trip.prefill = this.jobOf(trip, "prefill", joinUs));
    trip.request.instance = this.instances.indexOf(decoder);
    this.trips.push(trip);
  }

  /** Starts a decoder's read of a prefiller's blocks, and says when it ends. */
  transfer({ trip, rank, from, known }, nowUs) {
    const { bytesPerUs, baseLatencyUs, contention } = this.config.pools;
    const blocks = Math.ceil(known / rank.blockTokens) - from + rank.checkpoint(known);
    const ends = [trip.prefiller, trip.decoder].map(({ config }) => config.facts.gpuBlockBytes);
    const bytes = blocks / rank.scale * Math.max(...ends);
    const sharers = contention ? this.transfers.length + 1 : 1;
    const endUs = nowUs + Math.max(1, Math.ceil(baseLatencyUs + bytes * sharers / bytesPerUs));
    this.transfers.push({ trip, endUs });
    return endUs;
  }

  unpin(trip, nowUs) {
    this.transfers = this.transfers.filter((transfer) => transfer.trip !== trip);
    if (!trip.isUnpinned) trip.prefiller.drop(trip.prefill, nowUs);
    trip.isUnpinned = true;
  }

  /** Takes a trip off the books, and notes on its request how it went. */
  close(trip) {
    const { request, prefill, job, sentUs } = trip;
    this.trips = this.trips.filter((other) => other !== trip);
    const { first } = prefill ?? job ?? {};
    if (!first) return;
    request.cachedTokens = first.cachedTokens;
    request.queuedUs = first.scheduledUs - sentUs - first.transferUs;
    if (!prefill || !job?.first) return;
    request.queuedUs += job.first.scheduledUs - job.joinUs - job.first.transferUs;
  }

  finish({ trip, request, tokenTimesUs, rank }) {
    this.close(trip);
    request.lastTokenUs = tokenTimesUs.at(-1);
    this.engine.end(request, "completed", request.lastTokenUs + rank.config.latency.finishUs);
  }

  reject(trip, nowUs) {
    const wayUs = this.config.gateway.delayUs + this.config.instance.latency.joinUs;
    this.abort(trip.request, nowUs);
    this.engine.end(trip.request, "failed", nowUs + Math.max(1000, wayUs));
  }

  abort({ targetState: trip, lastTokenUs }, nowUs) {
    this.gateway?.withdraw(trip);
    if (!this.trips.includes(trip)) return lastTokenUs >= 0;
    const job = trip.job ?? trip.prefill;
    const wasRunning = job.rank.running.includes(job);
    if (trip.prefill) this.unpin(trip, nowUs);
    if (trip.job) trip.decoder.drop(trip.job, nowUs);
    this.close(trip);
    return wasRunning;
  }
}
