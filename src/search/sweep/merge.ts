// Joins the results of a sweep's shards.
import * as v from "valibot";
import { InputError } from "../../errors.ts";
import { missingShards, missingText } from "../../run/shards/shard_set.ts";
import { findingsOf } from "./findings.ts";
import { SEARCH_FLAGS, type SearchKind } from "./job.ts";
import { KEPT_FIGURES } from "./measurement.ts";
import { blankCell, SWEEP_FORMAT, SWEEP_VERSION, type SweepResult, sweepResult } from "./result.ts";

const figure = v.nullable(v.number());
const count = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(1e6));

/** The part that the outputs rely on. */
const SHARD_RESULT = v.object({
  format: v.literal(SWEEP_FORMAT),
  version: v.literal(SWEEP_VERSION),
  shard: v.object({ index: count, count, run: v.string() }),
  search: v.nullable(v.picklist(Object.keys(SEARCH_FLAGS) as SearchKind[])),
  warnings: v.optional(v.array(v.string())),
  results: v.array(v.object({
    index: count,
    settings: v.record(v.string(), v.string()),
    message: v.string(),
    points: v.array(v.object({
      ...Object.fromEntries(KEPT_FIGURES.map((key) => [key, figure])),
      warnings: v.array(v.string()),
    })),
  })),
});

/**
 * Refuses a text that is no shard's result, and a foreign or repeated one.
 * `gaps` says why the shards are less than the whole grid, if they are.
 */
export function mergeSweeps(
  files: readonly { readonly name: string; readonly text: string }[],
): { sweep: SweepResult; gaps: string[] } {
  const parts = files.map(({ name, text }) => {
    const result = parseShardResult(name, text);
    return { ...result.shard!, name, result };
  });
  const missing = missingShards(parts);
  const gaps = parts.filter(({ result }) => result.results.some((c) => c.status === "stopped"))
    .map(({ index, count, name }) => `shard ${index}/${count} (${name}) did not finish`);
  if (missing.length > 0) gaps.unshift(missingText(missing, parts[0].count));
  const { trace, target, search, attainment, slo, deployment } = parts[0].result;
  const results = parts.flatMap(({ result }) => result.results)
    // The first release knew no range and no bottleneck.
    .map((cell) => ({ ...blankCell(cell, cell.status), ...cell })).sort((a, b) =>
      a.index - b.index
    );
  const about = {
    trace,
    target,
    search,
    attainment,
    slo,
    deployment,
    ...(gaps.length > 0 && { gaps }),
  };
  const noted = parts.flatMap(({ result }) => result.warnings ?? []);
  const warnings = new Set([...noted, ...findingsOf({ results, search })]);
  return { sweep: sweepResult(about, results, [...warnings]), gaps };
}

function parseShardResult(name: string, text: string): SweepResult {
  let data;
  try {
    data = JSON.parse(text);
  } catch { /* reported below */ }
  if (v.safeParse(SHARD_RESULT, data).success) return data;
  const cause = data?.version > SWEEP_VERSION
    ? "comes from a newer replay; upgrade"
    : "is not the whole JSON output of `replay sweep --shard`; leave it out, or run that shard again";
  throw new InputError(`${name} ${cause}`);
}
