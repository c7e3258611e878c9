// Watches the client and the servers beside a run: how late the event loop is, and their metrics.
import process from "node:process";
import { Histogram } from "../engine/histogram.ts";
import type { Endpoint } from "./endpoint.ts";
import { scrapeMetrics, type ServerMetrics } from "./server_metrics.ts";

const LOOP_SAMPLE_MS = 50;

/** Measures how long events wait for this process, which is the error in every time it records. */
export class LoopMonitor {
  readonly delayUs = new Histogram();
  #startMs = performance.now();
  #startCpu = process.cpuUsage();
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** The share of one core that the process has used since the start. */
  get cpuShare(): number {
    const { user, system } = process.cpuUsage(this.#startCpu);
    return (user + system) / 1000 / (performance.now() - this.#startMs);
  }

  start(): void {
    this.#startMs = performance.now();
    this.#startCpu = process.cpuUsage();
    this.#sample(this.#startMs);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  readonly #sample = (dueMs: number): void => {
    const nowMs = performance.now();
    // A long stall counts for every sample that it kept from being taken.
    for (let lateMs = Math.max(0, nowMs - dueMs); lateMs >= 0; lateMs -= LOOP_SAMPLE_MS) {
      this.delayUs.add(lateMs * 1000);
    }
    this.#timer = setTimeout(this.#sample, LOOP_SAMPLE_MS, nowMs + LOOP_SAMPLE_MS);
  };
}

/** Each server's metrics; none for one that has no such page. */
export function scrapeAll(endpoints: readonly Endpoint[]): Promise<ServerMetrics[]> {
  return Promise.all(
    endpoints.map((server) =>
      scrapeMetrics(server.client, server.request("/metrics")).catch(() => ({}))
    ),
  );
}

/** Prompt tokens that the servers found in their caches, and looked up, between two scrapes. */
export interface CacheCounts {
  hits: number;
  queries: number;
}

/** Undefined unless every server has the counters and none has restarted. */
export function cacheCounts(
  before: readonly ServerMetrics[],
  after: readonly ServerMetrics[],
): CacheCounts | undefined {
  const growth = (key: keyof ServerMetrics): number =>
    after.reduce((sum, metrics, at) => {
      const step = (metrics[key] ?? NaN) - (before[at][key] ?? NaN);
      return sum + (step >= 0 ? step : NaN);
    }, 0);
  const counts = { hits: growth("cacheHitTokens"), queries: growth("cacheQueryTokens") };
  return counts.hits >= 0 && counts.queries > 0 ? counts : undefined;
}
