// What a plan strives for. Either goal is a ladder of whole levels, on which higher is easier.
import { loadOf, type Traffic } from "../../engine/scenario.ts";

export interface Goal {
  /** The deployment at a level. Undefined off the ladder. */
  at(level: number, gpusEach: number): { instances: number; load: number } | undefined;
  /** Lower is better. It is a whole number, and compares instances of different sizes. */
  costOf(level: number, gpusEach: number): number;
  /** The easiest level that costs no more. */
  levelWithin(cost: number, gpusEach: number): number;
  /** The step from a level or a cost that is easier by about this share; at least 1. */
  stride(from: number, share: number): number;
  /** The level at which the instances are just busy, given how many the traffic's own load fills. */
  firstLevel(busyInstances: number, gpusEach: number, leastInstances: number): number;
}

const MOST_INSTANCES = 4096;

/** Levels are numbers of instances. @param fixed The only number to try. */
export function fewestGpus(traffic: Traffic, fixed?: number): Goal {
  const [least, most] = [fixed ?? 1, fixed ?? MOST_INSTANCES];
  return {
    at: (instances) =>
      instances >= least && instances <= most ? { instances, load: loadOf(traffic) } : undefined,
    costOf: (instances, gpusEach) => instances * gpusEach,
    levelWithin: (gpus, gpusEach) => Math.min(most, Math.floor(gpus / gpusEach)),
    stride: (from, share) => Math.max(1, Math.round(from * share)),
    firstLevel: (busy, _, fewest) => Math.min(most, Math.max(least, fewest, Math.ceil(busy))),
  };
}

const LOAD_STEP = 1.02;
const MOST_USERS = 16_384;

/** Each level is a step less load, on as many instances as `gpus` hold. */
export function highestLoad(traffic: Traffic, gpus: number, fixed?: number): Goal {
  const isWhole = traffic.kind === "concurrent";
  const instancesOf = (gpusEach: number): number =>
    fixed ?? Math.min(MOST_INSTANCES, Math.floor(gpus / gpusEach));
  return {
    at(level, gpusEach): ReturnType<Goal["at"]> {
      const exact = loadOf(traffic) / LOAD_STEP ** level;
      const load = isWhole ? Math.round(exact) : Number(exact.toPrecision(3));
      const instances = instancesOf(gpusEach);
      const isInRange = load >= (isWhole ? 1 : 1e-6) && load <= (isWhole ? MOST_USERS : 1e6);
      return isInRange && instances > 0 && instances * gpusEach <= gpus
        ? { instances, load }
        : undefined;
    },
    costOf: (level) => level,
    levelWithin: (level) => level,
    stride: (_, share) => Math.max(1, Math.round(Math.log1p(share) / Math.log(LOAD_STEP))),
    firstLevel: (busy, gpusEach) =>
      busy > 0
        ? Math.ceil(Math.log(busy / Math.max(1, instancesOf(gpusEach))) / Math.log(LOAD_STEP))
        : 0,
  };
}
