// Which backend gets a request. Pure: the simulator and a live run describe their backends alike.

export const ROUTING_POLICIES = [
  "round-robin",
  "least-loaded",
  "session-affinity",
  "weighted",
] as const;

export interface RoutingConfig {
  readonly policy: typeof ROUTING_POLICIES[number];
  /** For `weighted`. */
  readonly weights: ScorerWeights;
}

export interface ScorerWeights {
  readonly prefixCache: number;
  readonly queueDepth: number;
  readonly kvUtilization: number;
}

export const DEFAULT_ROUTING: RoutingConfig = {
  policy: "round-robin",
  weights: { prefixCache: 2, queueDepth: 1, kvUtilization: 1 },
};

/** What a policy may ask about the backends, by index, on behalf of one request. */
export interface BackendView {
  readonly count: number;
  /** Requests sent to it that have not ended. */
  load(backend: number): number;
  /** The share of its KV cache in use, from 0 to 1. */
  kvUsage(backend: number): number;
  /** The share of this request's prompt that it has cached, from 0 to 1. */
  prefixHit(backend: number): number;
}

/** Picks backends under one policy. `Key` is whatever identifies a session. */
export class Router<Key> {
  readonly #config: RoutingConfig;
  readonly #homes = new Map<Key, number>();
  #turn = 0;

  constructor(config: RoutingConfig) {
    this.#config = config;
  }

  pick(backends: BackendView, session: Key): number {
    if (backends.count === 1) return 0;
    switch (this.#config.policy) {
      case "round-robin":
        return this.#turn++ % backends.count;
      case "least-loaded":
        return this.#best(backends, (backend) => -backends.load(backend));
      case "session-affinity": {
        const home = this.#homes.get(session) ?? this.#best(backends, (b) => -backends.load(b));
        this.#homes.set(session, home);
        return home;
      }
      case "weighted":
        return this.#best(backends, weightedScorer(backends, this.#config.weights));
    }
  }

  /** Call when a session ends. */
  forget(session: Key): void {
    if (this.#homes.size > 0) this.#homes.delete(session);
  }

  /** The search starts one further on each time, so that ties spread over the backends. */
  #best({ count }: BackendView, score: (backend: number) => number): number {
    const first = this.#turn++ % count;
    let best = first;
    let bestScore = -Infinity;
    for (let step = 0; step < count; step++) {
      const backend = (first + step) % count;
      const value = score(backend);
      if (value <= bestScore) continue;
      best = backend;
      bestScore = value;
    }
    return best;
  }
}

/** Each part scores from 0 to 1; queue depth does so between the busiest backend and the idlest. */
function weightedScorer(
  backends: BackendView,
  weights: ScorerWeights,
): (backend: number) => number {
  const loads = Array.from({ length: backends.count }, (_, backend) => backends.load(backend));
  const most = Math.max(...loads);
  const spread = most - Math.min(...loads);
  return (backend) =>
    (weights.prefixCache > 0 ? weights.prefixCache * backends.prefixHit(backend) : 0) +
    weights.queueDepth * (spread === 0 ? 1 : (most - loads[backend]) / spread) +
    weights.kvUtilization * (1 - backends.kvUsage(backend));
}
