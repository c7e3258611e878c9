import type { Engine } from "../engine/engine.ts";
import { collectGarbage } from "../trace/garbage.ts";

/** A short run is over before its garbage matters. */
const FIRST_REQUESTS = 120_000;
const LEAST_REQUESTS = 20_000;
/** A collection costs in proportion to the sessions that are alive. */
const REQUESTS_PER_SESSION = 10;

/** Returns a function to call often during a long run, which keeps its garbage small. */
export function garbageCollector(engine: Engine): () => void {
  let due = FIRST_REQUESTS;
  return () => {
    const { sent } = engine.stats;
    if (sent < due) return;
    collectGarbage();
    due = sent + Math.max(LEAST_REQUESTS, REQUESTS_PER_SESSION * engine.spawner.active.size);
  };
}
