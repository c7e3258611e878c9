// Each stream takes a file descriptor. Running out mid-run would look like the server's failure.
import { readFileSync } from "node:fs";
import type { Scenario } from "../engine/scenario.ts";
import { RunError } from "../errors.ts";
import type { Workload } from "../workload/workload.ts";

/** For output files, the status server and the runtime's own. */
const RESERVED_FILES = 48;
/** Few replies are shorter than this, so sessions that start within it are taken to overlap. */
const OVERLAP_US = 100_000;

/** How many files this process may open; Infinity where the system does not say. */
export function openFileLimit(): number {
  try {
    const limits = readFileSync("/proc/self/limits", "latin1");
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** The requests that a run will have in flight at once, even against a fast server. */
export function leastPeakStreams(
  { startOrder, sessionStartUs }: Workload,
  scenario: Scenario,
): number {
  const { traffic, numSessions, endless, shard } = scenario;
  const sessions = numSessions ?? (endless ? Infinity : startOrder.length);
  let peak = 0;
  if (traffic.kind === "concurrent") peak = traffic.sessions;
  else if (traffic.kind === "rate") peak = traffic.rate * OVERLAP_US / 1e6;
  else {
    const startUs = (at: number): number => sessionStartUs[startOrder[at]] / traffic.speed;
    for (let first = 0, last = 0; last < startOrder.length; last++) {
      while (startUs(last) - startUs(first) > OVERLAP_US) first++;
      peak = Math.max(peak, last - first + 1);
    }
  }
  return Math.ceil(Math.min(peak, sessions) / (shard?.count ?? 1));
}

/** The most streams that a file limit allows. Throws if `needed` is more. */
export function streamsAllowed(fileLimit: number, needed: number): number {
  const allowed = fileLimit - RESERVED_FILES;
  if (needed <= allowed) return allowed;
  throw new RunError(
    `the limit on open files is ${fileLimit}, too low for ${needed} requests in flight. Raise it ` +
      `with \`ulimit -n ${
        2 ** Math.ceil(Math.log2(needed + RESERVED_FILES))
      }\`, or lower the load ` +
      "with --max-concurrency.",
  );
}
