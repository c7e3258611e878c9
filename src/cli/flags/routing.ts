// How requests are spread over several instances or servers.
import type { Option } from "commander";
import {
  DEFAULT_ROUTING,
  LLM_D_ROUTING,
  refuseQueueScorers,
  ROUTING_POLICIES,
  type RoutingConfig,
  type ScorerWeights,
} from "../../routing/policies.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, refuseWithout } from "../flag.ts";
import { numberIn, oneOf, pairsOf } from "../values.ts";

const POLICIES = [...ROUTING_POLICIES, "llm-d"] as const;

export interface RoutingFlags {
  readonly routingPolicy?: typeof POLICIES[number];
  readonly routingScorers?: ScorerWeights;
}

/** BLIS has a longer name for the first. */
const SCORERS: Record<string, keyof ScorerWeights> = {
  "prefix-cache": "prefixCache",
  "precise-prefix-cache": "prefixCache",
  "prefix-affinity": "prefixAffinity",
  "no-hit-lru": "noHitLru",
  "queue-depth": "queueDepth",
  "kv-utilization": "kvUtilization",
  "load-balance": "loadBalance",
  "active-requests": "activeRequests",
  "running-requests": "runningRequests",
  "load-aware": "loadAware",
  "vllm-dp": "vllmDp",
};

export function routingFlags(): Option[] {
  return [
    flag(
      "--routing-policy <policy>",
      "round-robin (default), least-loaded, session-affinity, weighted or llm-d",
      oneOf(POLICIES),
    ),
    flag(
      "--routing-scorers <list>",
      "for weighted (default prefix-cache:2,queue-depth:1,kv-utilization:1)",
      parseScorers,
    ),
  ];
}

export function simulatedRoutingOf(flags: RoutingFlags): RoutingConfig {
  const policy = flags.routingPolicy ?? DEFAULT_ROUTING.policy;
  if (policy !== "weighted") refuseWithout(flags, ["routingScorers"], "--routing-policy weighted");
  if (policy === "llm-d") return LLM_D_ROUTING;
  return { policy, weights: flags.routingScorers ?? DEFAULT_ROUTING.weights };
}

/** For real servers, whose queues the router does not see. */
export function routingOf(flags: RoutingFlags): RoutingConfig {
  const routing = simulatedRoutingOf(flags);
  refuseQueueScorers(routing);
  return routing;
}

export function parseScorers(text: string): ScorerWeights {
  const weights: { -readonly [Name in keyof ScorerWeights]: ScorerWeights[Name] } = {
    prefixCache: 0,
    queueDepth: 0,
    kvUtilization: 0,
  };
  for (const [name, weight] of pairsOf(text, ":")) {
    const scorer = SCORERS[oneOf(Object.keys(SCORERS))(name)];
    weights[scorer] = (weights[scorer] ?? 0) + numberIn(0, 1e9)(weight);
  }
  if (Object.values(weights).some((weight) => weight > 0)) return weights;
  throw new BadValue("expected at least one weight above 0");
}
