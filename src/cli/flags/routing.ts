// How requests are spread over several instances or servers.
import type { Option } from "commander";
import {
  DEFAULT_ROUTING,
  ROUTING_POLICIES,
  type RoutingConfig,
  type ScorerWeights,
} from "../../routing/policies.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, refuseWithout } from "../flag.ts";
import { numberIn, oneOf, pairsOf } from "../values.ts";

export interface RoutingFlags {
  readonly routingPolicy?: RoutingConfig["policy"];
  readonly routingScorers?: ScorerWeights;
}

/** BLIS has two names for the first. */
const SCORERS: Record<string, keyof ScorerWeights> = {
  "prefix-cache": "prefixCache",
  "precise-prefix-cache": "prefixCache",
  "prefix-affinity": "prefixCache",
  "queue-depth": "queueDepth",
  "kv-utilization": "kvUtilization",
};

export function routingFlags(): Option[] {
  return [
    flag(
      "--routing-policy <policy>",
      "round-robin (default), least-loaded, session-affinity or weighted",
      oneOf(ROUTING_POLICIES),
    ),
    flag(
      "--routing-scorers <list>",
      "for weighted (default prefix-cache:2,queue-depth:1,kv-utilization:1)",
      parseScorers,
    ),
  ];
}

export function routingOf(flags: RoutingFlags): RoutingConfig {
  const policy = flags.routingPolicy ?? DEFAULT_ROUTING.policy;
  if (policy !== "weighted") refuseWithout(flags, ["routingScorers"], "--routing-policy weighted");
  return { policy, weights: flags.routingScorers ?? DEFAULT_ROUTING.weights };
}

function parseScorers(text: string): ScorerWeights {
  const weights = { prefixCache: 0, queueDepth: 0, kvUtilization: 0 };
  for (const [name, weight] of pairsOf(text, ":")) {
    weights[SCORERS[oneOf(Object.keys(SCORERS))(name)]] += numberIn(0, 1e9)(weight);
  }
  if (Object.values(weights).some((weight) => weight > 0)) return weights;
  throw new BadValue("expected at least one weight above 0");
}
