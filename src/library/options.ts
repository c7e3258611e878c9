// The library's options, checked and turned into what the commands' flags become.
import type * as Library from "../../npm/index.d.ts";
import { DEFAULT_SCENARIO, loadOf, type Scenario } from "../engine/scenario.ts";
import { InputError, type Warn } from "../errors.ts";
import { type NamedProfile, profiledConfig } from "../fit/profiled.ts";
import { isValidHeader } from "../http/client.ts";
import type { ServerOptions } from "../live/connect.ts";
import { API_ROUTES, DIALECTS } from "../live/dialects.ts";
import { formatOfUrl, parseGivenUrl, parseHttpUrl } from "../live/server_url.ts";
import { DEFAULT_ROUTING, ROUTING_POLICIES, type RoutingConfig } from "../routing/policies.ts";
import type { LiveSettings } from "../run/live.ts";
import { type SimulatorConfig, simulatorConfig, type SimulatorOptions } from "../sim/config.ts";
import type { Slos } from "../summary/slo.ts";
import { SESSION_MODES, type SessionOptions } from "../workload/workload.ts";

/** Refuses a number that would hang a run or mean nothing. One that is left out has a default. */
export function checkAmounts(amounts: Record<string, number | undefined>): void {
  for (const [name, value] of Object.entries(amounts)) {
    if (value === undefined || (Number.isFinite(value) && value > 0)) continue;
    throw new InputError(`expected ${name} to be a number above 0, and got ${value}`);
  }
}

export function checkChoice(
  name: string,
  value: string | undefined,
  choices: readonly string[],
): void {
  if (value === undefined || choices.includes(value)) return;
  throw new InputError(`expected ${name} of ${choices.join(" or ")}, and got ${value}`);
}

export function sessionsOf(sessions: Library.PlayOptions["sessions"] = {}): SessionOptions {
  checkChoice("a mode", sessions.mode, SESSION_MODES);
  return sessions;
}

export function scenarioOf(given: Library.PlayOptions["scenario"] = {}): Scenario {
  const { traffic = DEFAULT_SCENARIO.traffic, seed = DEFAULT_SCENARIO.seed } = given;
  const { numSessions, horizonUs } = given;
  checkChoice("a kind of traffic", traffic.kind, ["recorded", "rate", "concurrent"]);
  const load = loadOf(traffic) ?? NaN;
  checkAmounts({ "the traffic's speed, rate or sessions": load, numSessions, horizonUs });
  return { ...DEFAULT_SCENARIO, ...given, traffic, seed };
}

export function slosOf(slo?: Library.Slo): Slos | undefined {
  if (!slo) return undefined;
  const { byClass = {}, ...all } = slo;
  for (const limits of [all, ...Object.values(byClass)]) {
    for (const metric of Object.keys(limits)) {
      checkChoice("a limit", metric, ["ttft", "itl", "e2e"]);
    }
  }
  return {
    all,
    byClass: Object.entries(byClass).map(([name, limits]) => [name.toLowerCase(), limits]),
  };
}

function routingOf(routing?: Library.Routing): RoutingConfig | undefined {
  if (!routing) return undefined;
  checkChoice("a routing policy", routing.policy ?? "none", ROUTING_POLICIES);
  const none = { prefixCache: 0, queueDepth: 0, kvUtilization: 0 };
  const weights = routing.weights ? { ...none, ...routing.weights } : DEFAULT_ROUTING.weights;
  return { policy: routing.policy, weights };
}

export function simulatorOptionsOf(given: Library.Simulator = {}): SimulatorOptions {
  const { profile: _, routing, ...options } = given;
  const { tp, instances, maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks, ranks } = options;
  checkAmounts({ tp, instances, maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks, ranks });
  return { ...options, routing: routingOf(routing) };
}

export function simulatorOf(given: Library.Simulator = {}, warn: Warn): SimulatorConfig {
  const options = simulatorOptionsOf(given);
  if (given.profile) return profiledConfig(given.profile as NamedProfile, options, { warn });
  const config = simulatorConfig(options);
  for (const caveat of config.instance.facts?.caveats ?? []) warn(caveat);
  return config;
}

export function liveSettingsOf(server: Library.Server): LiveSettings & { server: ServerOptions } {
  const urls = [server?.url ?? []].flat().map((url) => parseGivenUrl(url, "server.url"));
  if (urls.length === 0) throw new InputError("name the server in server.url");
  const { type: serverType = "vllm", apiKey, model, maxConcurrency, tokensPerWord } = server;
  const apiFormat = server.apiFormat ?? urls.map(formatOfUrl).find(Boolean) ?? "completions";
  const headers = Object.entries(server.headers ?? {});
  checkChoice("a server type", serverType, Object.keys(DIALECTS));
  checkChoice("an API format", apiFormat, Object.keys(API_ROUTES));
  checkAmounts({ maxConcurrency, tokensPerWord });
  if (![...headers, ["key", apiKey ?? ""]].every(([name, value]) => isValidHeader(name, value))) {
    throw new InputError(
      "server.apiKey or server.headers holds a character that HTTP cannot carry",
    );
  }
  const { streaming, extraBody, ca, proxyUrl } = server;
  return {
    maxConcurrency,
    routing: routingOf(server.routing),
    server: {
      ...{ urls, apiKey, model, tokensPerWord, ca },
      headers: headers.map(([name, value]) => [name.toLowerCase(), value]),
      proxy: proxyUrl === undefined ? undefined : parseHttpUrl(proxyUrl, "server.proxyUrl"),
      style: { serverType, apiFormat, streaming, outputLength: "exact", extraBody },
      salt: server.salt ?? crypto.randomUUID().slice(0, 8),
    },
  };
}
