import type { Engine } from "../engine/engine.ts";
import { collectorEvery } from "../trace/garbage.ts";

const LEAST_REQUESTS = 30_000;

/** Returns a function to call often during a long run, which keeps its garbage small. */
export function garbageCollector({ stats, spawner, workload }: Engine): () => void {
  const collect = collectorEvery(1);
  let counted = 0;
  return () => {
    // A collection costs in proportion to what is alive: sessions under way, and the names of all.
    const alive = 10 * spawner.active.size + workload.trace.sessions.named / 2;
    collect((stats.sent - counted) / Math.max(LEAST_REQUESTS, alive));
    counted = stats.sent;
  };
}
