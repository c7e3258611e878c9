// Watches the client and the servers beside a run: how late the event loop is, and their metrics.
import process from "node:process";
import { Histogram } from "../engine/histogram.ts";
import type { Endpoint } from "./endpoint.ts";
import { scrapeMetrics, type ServerMetrics } from "./server_metrics.ts";

const LOOP_SAMPLE_MS = 20;

/** Measures how long events wait for this process, which is the error in every time it records. */
export class LoopMonitor {
  readonly delayUs = new Histogram();
  /** The share of one core that the process has used since the start. */
  cpuShare = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  start(): void {
    const startMs = performance.now();
    const startCpu = process.cpuUsage();
    const sample = (dueMs: number): void => {
      const nowMs = performance.now();
      const { user, system } = process.cpuUsage(startCpu);
      this.cpuShare = (user + system) / 1000 / Math.max(LOOP_SAMPLE_MS, nowMs - startMs);
      // A long stall counts for every sample that it kept from being taken.
      do this.delayUs.add(Math.max(0, nowMs - dueMs) * 1000); while (
        (dueMs += LOOP_SAMPLE_MS) < nowMs
      );
      this.#timer = setTimeout(sample, LOOP_SAMPLE_MS, nowMs + LOOP_SAMPLE_MS);
    };
    sample(startMs);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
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
