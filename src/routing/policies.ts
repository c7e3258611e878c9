// Which backend gets a request. Pure: the simulator and a live run describe their backends alike.
import { InputError } from "../errors.ts";
import { type BackendView, QUEUE_SCORERS, type ScorerWeights, WeightedChoice } from "./scorers.ts";

export type { BackendView, ScorerWeights };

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

export const DEFAULT_ROUTING: RoutingConfig = {
  policy: "round-robin",
  weights: { prefixCache: 2, queueDepth: 1, kvUtilization: 1 },
};

/** llm-d's built-in scorers, of which the first goes by the router's own record of what it sent. */
export const LLM_D_ROUTING: RoutingConfig = {
  policy: "weighted",
  weights: { prefixCache: 0, prefixAffinity: 3, queueDepth: 2, kvUtilization: 2 },
};

/** Refuses a scorer that reads the servers' queues, for a router that cannot see them. */
export function refuseQueueScorers({ policy, weights }: RoutingConfig): void {
  const scorer = QUEUE_SCORERS.find((name) => weights[name]);
  if (policy !== "weighted" || scorer === undefined) return;
  throw new InputError(
    `the scorer ${scorer.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} reads each ` +
      "server's queue, which only the simulator can; use queue-depth or active-requests",
  );
}

/** Picks among the same backends under one policy. `Key` is whatever identifies a session. */
export class Router<Key> {
  readonly #config: RoutingConfig;
  #weighted: WeightedChoice | undefined;
  readonly #homes = new Map<Key, number>();
  /** Each search starts one further on, so that ties spread over the backends. */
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
        return this.#leastLoaded(backends);
      case "session-affinity": {
        const home = this.#homes.get(session) ?? this.#leastLoaded(backends);
        this.#homes.set(session, home);
        return home;
      }
      case "weighted":
        if (!backends.waiting) refuseQueueScorers(this.#config);
        this.#weighted ??= new WeightedChoice(this.#config.weights, backends.count);
        return this.#weighted.pick(backends, loadsOf(backends), this.#turn++ % backends.count);
    }
  }

  /** Call when a session ends. */
  forget(session: Key): void {
    if (this.#homes.size > 0) this.#homes.delete(session);
  }

  #leastLoaded(backends: BackendView): number {
    const loads = loadsOf(backends);
    const first = this.#turn++ % backends.count;
    let best = first;
    for (let at = first + 1; at < loads.length; at++) if (loads[at] < loads[best]) best = at;
    for (let at = 0; at < first; at++) if (loads[at] < loads[best]) best = at;
    return best;
  }
}

function loadsOf(backends: BackendView): Int32Array {
  return backends.loads ??
    Int32Array.from({ length: backends.count }, (_, at) => backends.load(at));
}
