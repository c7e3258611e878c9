// Decides which requests are a run's warm-up. Readers of a trace know them by their ids, so where
// the warm-up is the first to be sent, a measured request with a low id takes a spare one.
import type { Workload } from "../workload/workload.ts";
import type { Scenario } from "./scenario.ts";
import type { Request } from "./session.ts";

export class WarmUp {
  readonly #firstId: number;
  readonly #bySending: boolean;
  /** Still to be sent. A shard's share is as many as the low ids that it has. */
  #left: number;
  /** The ids of warm-up requests that are not low. */
  readonly #spareIds: number[] = [];

  constructor(workload: Workload, scenario: Scenario) {
    this.#firstId = scenario.warmUpRequests ?? 0;
    this.#bySending = scenario.warmUpBySending === true;
    this.#left = this.#bySending ? lowIds(workload, scenario, this.#firstId) : 0;
  }

  /** Call this once for each request: as it is sent, or as it ends unsent. */
  mark(request: Request, isSent: boolean): void {
    const isLow = request.id < this.#firstId;
    if (!this.#bySending) request.isWarmUp = isLow;
    else if (this.#left > 0) {
      request.isWarmUp = true;
      if (isSent) this.#left--;
      if (!isLow) this.#spareIds.push(request.id);
    } else if (isLow) request.id = this.#spareIds.pop()!;
  }
}

function lowIds(workload: Workload, { shard }: Scenario, firstId: number): number {
  if (!shard) return firstId;
  const { startOrder, trace: { sessions } } = workload;
  let count = 0;
  // Ids rise from each pass to the next, and a pass has at least one for each session.
  const passes = Math.ceil(firstId / startOrder.length);
  for (let ordinal = shard.index; ordinal < passes * startOrder.length; ordinal += shard.count) {
    const session = startOrder[ordinal % startOrder.length];
    const pass = Math.floor(ordinal / startOrder.length);
    for (let slot = sessions.first[session]; slot < sessions.first[session + 1]; slot++) {
      if (workload.requestId(sessions.rows[slot], pass) < firstId) count++;
    }
  }
  return count;
}
