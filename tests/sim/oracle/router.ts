// A router that scores every instance for every request.
import { Cache } from "./cache.ts";

const fewest = (counts) => {
  const [most, least] = [Math.max(...counts), Math.min(...counts)];
  return counts.map((count) => most === least ? 1 : (most - count) / (most - least));
};

export class PlainRouter {
  turn = 0;
  homes = new Map();

  constructor(routing, instances, fleet) {
    Object.assign(this, { routing, instances, fleet });
    this.coldOrder = [...instances];
    this.sent = instances.map(({ config, ranks }) => {
      return new Cache(config.kvBlocks * ranks.length, config.blockTokens);
    });
  }

  pick(trip, nowUs) {
    const { instances, routing: { policy, weights } } = this;
    if (instances.length === 1) return instances[0];
    if (policy === "round-robin") return instances[this.turn++ % instances.length];
    const { session, promptTokens } = trip.request;
    if (this.homes.has(session)) return this.homes.get(session);
    const readings = instances.map((instance) => this.fleet.reading(instance, nowUs));
    const hits = instances.map((one) => one.cachedTokens(trip.tokens, promptTokens) / promptTokens);
    const isCold = hits.every((hit) => hit === 0);
    const scores = policy === "weighted"
      ? this.scores(trip, readings, hits, isCold)
      : readings.map(({ load }) => -load);
    const order = instances.map((_, step) => (this.turn + step) % instances.length);
    const at = order.reduce((a, b) => scores[b] > scores[a] ? b : a);
    this.turn++;
    if (policy === "session-affinity") this.homes.set(session, instances[at]);
    if (isCold) {
      this.coldOrder = [...this.coldOrder.filter((i) => i !== instances[at]), instances[at]];
    }
    const sent = this.sent[at];
    if (weights.prefixAffinity) sent.keep(trip.tokens, Math.floor(promptTokens / sent.blockTokens));
    return instances[at];
  }

  scores({ tokens, request: { promptTokens } }, readings, hits, isCold) {
    const { instances } = this;
    const weight = (name) => this.routing.weights[name] ?? 0;
    const inFlight = instances.map((instance) => this.fleet.inFlight(instance));
    const most = Math.max(...inFlight);
    const queue = fewest(readings.map(({ load }) => load));
    const batch = fewest(readings.map(({ running }) => running));
    const both = fewest(readings.map(({ waiting, running }) => 4 * waiting + running));
    return readings.map(({ load, waiting, kvUsage }, at) => {
      const { blockTokens } = this.sent[at];
      const sent = this.sent[at].find(tokens, Math.floor((promptTokens - 1) / blockTokens));
      const age = 1 - this.coldOrder.indexOf(instances[at]) / (instances.length - 1);
      const counted = weight("loadBalance") * (1 / (1 + load)) +
        weight("activeRequests") * (most === 0 ? 1 : (most - inFlight[at]) / most) +
        weight("runningRequests") * batch[at] +
        weight("loadAware") * (0.5 * (1 - Math.min(waiting, 128) / 128)) +
        weight("vllmDp") * both[at] + weight("noHitLru") * (isCold ? age : 0);
      return weight("prefixCache") * hits[at] + weight("queueDepth") * queue[at] +
        weight("kvUtilization") * (1 - kvUsage) +
        weight("prefixAffinity") * (sent.length * blockTokens / promptTokens) + counted;
    });
  }
}
