// How full a gateway takes the instances to be, as llm-d does. At 1 they are saturated.
import type { Readings } from "./readings.ts";
import type { Route } from "./route.ts";
import type { GatewayConfig } from "./settings.ts";

/** Older metrics count as those of a saturated instance. */
export const STALE_US = 200_000;

/** The mean of each instance's queue or cache, whichever is fuller, in the fuller pool. */
export function utilization(
  { queueThreshold, kvThreshold }: GatewayConfig,
  routes: readonly Route[],
  readings: Readings,
  nowUs: number,
): number {
  if (readings.ageUs(nowUs) > STALE_US) return 1;
  let worst = 0;
  for (const { first, count } of routes) {
    let sum = 0;
    for (let at = first; at < first + count; at++) {
      const queue = readings.waiting(at, nowUs) / queueThreshold;
      sum += Math.max(queue, readings.kvUsage(at, nowUs) / kvThreshold);
    }
    worst = Math.max(worst, sum / count);
  }
  return worst;
}

/** The requests in flight over what the instances may have, in the fuller pool. */
export function concurrency(most: number, routes: readonly Route[]): number {
  let worst = 0;
  for (const route of routes) {
    let sum = 0;
    for (let at = 0; at < route.count; at++) sum += route.inFlight(at);
    worst = Math.max(worst, sum / (route.count * most));
  }
  return worst;
}
