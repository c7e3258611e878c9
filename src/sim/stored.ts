// The simulator's configuration as an event log holds it. The quoted names are the format: never
// change one. A new setting is optional, or names the value that behaves as older logs were run.
import { INSTANCE } from "../model/stored_instance.ts";
import type { RoutingConfig, ScorerWeights } from "../routing/policies.ts";
import type { ProgramOptions } from "../routing/program_scheduler.ts";
import { choice, flag, number, optional, record, text, unstored } from "../model/codec.ts";
import type { SimulatorConfig } from "./config.ts";

const WEIGHTS = record<ScorerWeights>({
  prefixCache: ["prefix_cache", number],
  queueDepth: ["queue_depth", number],
  kvUtilization: ["kv_utilization", number],
});

const ROUTING = record<RoutingConfig>({
  policy: [
    "policy",
    choice({ "round-robin": true, "least-loaded": true, "session-affinity": true, weighted: true }),
  ],
  weights: ["weights", WEIGHTS],
});

const PROGRAMS = record<ProgramOptions>({
  router: ["router", choice({ default: true, tr: true })],
  actingTokenWeight: ["acting_token_weight", number],
  useActingTokenDecay: ["use_acting_token_decay", flag],
  intervalUs: ["interval_us", number],
  maxWaitUs: ["max_wait_us", number],
  idleTimeoutUs: ["idle_timeout_us", number],
  maxIdlePrograms: ["max_idle_programs", number],
});

const SIMULATOR = record<SimulatorConfig>({
  model: ["model", text],
  instance: ["instance", INSTANCE],
  instances: ["instances", number],
  routing: ["routing", ROUTING],
  programs: ["programs", optional(PROGRAMS)],
  seen: ["seen", unstored()],
});

/** All of a configuration that can change a result, as JSON data. */
export function storeSimulator(config: SimulatorConfig): unknown {
  return SIMULATOR.store(config);
}

/**
 * The configuration in a log of the given version.
 * @throws InputError that names the setting, if one is missing, malformed or unknown.
 */
export function restoreSimulator(stored: unknown, version: number): SimulatorConfig {
  return SIMULATOR.restore(version === 1 ? respelled(stored) : stored, "options.simulator");
}

/** Version 1 has the same names in camel case. */
function respelled(stored: unknown): unknown {
  if (typeof stored !== "object" || stored === null) return stored;
  const snake = (key: string): string => key.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`);
  return Object.fromEntries(
    Object.entries(stored).map(([key, value]) => [snake(key), respelled(value)]),
  );
}
