// The server whose capacity is sought, as the search sees it. A simulator on a virtual clock can
// stand in for it.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../live/connect.ts";
import { readServerFacts, type ServerFacts } from "../../live/server_facts.ts";
import type { RoutingConfig } from "../../routing/policies.ts";
import type { Host } from "../../run/host.ts";
import { type Load, type SearchedServers, sendLive, type Sent } from "../live_load.ts";

export interface Subject {
  readonly name: string;
  /** What it tells of itself. */
  readonly facts: ServerFacts;
  /** How the client spreads requests, where it is given several servers. */
  readonly routing?: RoutingConfig;
  /** The time since the search began. */
  nowUs(): number;
  /** Sends a load whose prompts it has not seen before. The signal cuts it. */
  send(load: Load, signal?: AbortSignal): Promise<Sent>;
  rest(us: number, signal?: AbortSignal): Promise<void>;
}

/** Checks the servers, and reads what they tell. */
export async function liveSubject(settings: SearchedServers, host: Host): Promise<Subject> {
  const startMs = performance.now();
  // The probes read a reply's first token apart from the rest.
  const server = { ...settings.server, style: { ...settings.server.style, streaming: true } };
  const servers = await connect(server, host.warn);
  const facts = await readServerFacts(servers).finally(() => servers.close());
  let loads = 0;
  return {
    name: servers.endpoints.map(({ name }) => name).join(", "),
    facts,
    routing: servers.endpoints.length > 1 ? settings.routing : undefined,
    nowUs: () => (performance.now() - startMs) * 1000,
    send(load, signal): Promise<Sent> {
      const own = { ...settings, server: { ...server, salt: `${server.salt}-${loads++}` } };
      // What matters of a load's faults is in its summary; a probe is meant to strain the server.
      const quiet = { warn: load.slos ? host.warn : () => {}, onProgress: host.onProgress };
      return sendLive(load, own, quiet, { signal, keepTrace: true });
    },
    rest: (us, signal) => sleep(us / 1000, undefined, { signal }).catch(() => {}),
  };
}
