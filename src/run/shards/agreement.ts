// What the shards of a run must agree on, worked out by each alone.
import { setTimeout as sleep } from "node:timers/promises";
import { fingerprint } from "../fingerprint.ts";
import type { Scenario, Shard } from "../../engine/scenario.ts";
import type { Warn } from "../../errors.ts";
import { traceDigest } from "../../trace/v2_writer.ts";
import type { Host } from "../host.ts";
import type { RunPlan } from "../plan.ts";

const LATE_MS = 1000;
const POLL_MS = 50;

/** What a shard notes in its trace's header. `run` is the same in all the shards of one run. */
export type ShardNote = Shard & { readonly run: string };

/** @param target Whatever else must be the same in every shard. */
export function shardNote({ workload, scenario }: RunPlan, target: unknown): ShardNote | undefined {
  const { shard, ...shared } = scenario;
  if (!shard) return undefined;
  const run = fingerprint([traceDigest(workload.trace), workload.options, shared, target]);
  return { index: shard.index, count: shard.count, run };
}

/**
 * For a shard, a salt that all the others pick too, and no earlier run did.
 * @param occasion The start time, or the scheduler's name for the job.
 */
export function sharedSalt(
  scenario: Scenario,
  occasion: number | string | undefined,
  warn: Warn,
): string | undefined {
  const { shard } = scenario;
  if (!shard || shard.count === 1) return undefined;
  if (occasion === undefined) {
    warn(
      "with neither --start-at nor --salt, shards agree on a salt that every such run has, so a " +
        "repeat finds its prompts in the server's cache",
    );
  }
  return fingerprint([occasion, { ...scenario, shard: shard.count }]).slice(0, 8);
}

/** Resolves at a Unix time, or as soon as `goOn` stops holding. */
export async function waitUntil(
  startAtMs: number,
  goOn: () => boolean,
  { note, warn }: Host,
): Promise<void> {
  const leftMs = (): number => startAtMs - Date.now();
  const seconds = Math.abs(leftMs() / 1000).toFixed(1);
  if (leftMs() < -LATE_MS) warn(`--start-at was ${seconds} s ago, so this run starts late`);
  if (leftMs() > 0) note?.(`starting in ${seconds} s, at ${new Date(startAtMs).toISOString()}`);
  while (leftMs() > 0 && goOn()) await sleep(Math.min(POLL_MS, leftMs()));
}
