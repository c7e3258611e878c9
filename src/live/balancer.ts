// Picks among several servers with the simulator's routing policies, from what a client can know.
import type { Request, Session } from "../engine/session.ts";
import { Router, type RoutingConfig } from "../routing/policies.ts";
import type { Segment } from "../workload/content.ts";

/** How many contents are remembered for each server, the least recently sent going first. */
const REMEMBERED_CONTENTS = 50_000;

export class Balancer {
  /** By server: its KV cache in use, from 0 to 1, for whoever reads its metrics to fill in. */
  readonly kvUsage: number[];
  /** Whether the policy looks at caches at all. */
  readonly weighsCaches: boolean;
  readonly #router: Router<Session>;
  readonly #loads: number[];
  /** By server: how far into each content it has been sent, which stands in for its cache. */
  readonly #sent: Map<number, number>[];

  constructor(servers: number, routing: RoutingConfig) {
    this.#router = new Router(routing);
    this.#loads = new Array(servers).fill(0);
    this.#sent = this.#loads.map(() => new Map());
    this.kvUsage = [...this.#loads];
    this.weighsCaches = servers > 1 && routing.policy === "weighted";
  }

  /** The server for a request. Call `release` when it ends. */
  pick(request: Request): number {
    const segments = this.weighsCaches ? request.segments() : [];
    const server = this.#router.pick({
      count: this.#loads.length,
      load: (at) => this.#loads[at],
      kvUsage: (at) => this.kvUsage[at],
      prefixHit: (at) => Math.min(1, this.#sharedTokens(at, segments) / request.promptTokens),
    }, request.session);
    this.#loads[server]++;
    this.#remember(this.#sent[server], segments);
    return server;
  }

  release(server: number): void {
    this.#loads[server]--;
  }

  forget(session: Session): void {
    this.#router.forget(session);
  }

  #sharedTokens(server: number, segments: readonly Segment[]): number {
    return segments.reduce(
      (most, { content, end }) =>
        Math.max(most, Math.min(end, this.#sent[server].get(content) ?? 0)),
      0,
    );
  }

  #remember(sent: Map<number, number>, segments: readonly Segment[]): void {
    for (const { content, end } of segments) {
      const known = sent.get(content) ?? 0;
      sent.delete(content);
      sent.set(content, Math.max(known, end));
      if (sent.size > REMEMBERED_CONTENTS) sent.delete(sent.keys().next().value!);
    }
  }
}
