// A whole sweep: a search for the limit of one setting, or a grid of runs or of searches.
import type { Shard } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import type { Voice } from "../../fit/profiled.ts";
import { fingerprint } from "../../run/fingerprint.ts";
import type { Host } from "../../run/host.ts";
import type { Trace } from "../../trace/trace.ts";
import { traceDigest } from "../../trace/v2_writer.ts";
import type { Cell } from "./cell.ts";
import { Checkpoint } from "./checkpoint.ts";
import { findingsOf } from "./findings.ts";
import type { SearchKind } from "./job.ts";
import { liveBench } from "./live_points.ts";
import {
  type CellSettings,
  DEFAULT_ATTAINMENT,
  planCell,
  type SearchBounds,
  searchKindFor,
} from "./plan.ts";
import { settingsLabel, type SweepResult, sweepResult } from "./result.ts";
import { type Bench, type CellsRun, localBench, runCells } from "./run.ts";

export interface SweepOptions
  extends CellSettings, SearchBounds, Voice, Pick<CellsRun, "signal" | "onProgress"> {
  /** Default: of what the traffic goes by, else the rate. A grid has no search unless told. */
  readonly search?: SearchKind;
  /** The share of requests that must meet the SLO. */
  readonly attainment?: number;
  /** What each cell changes, and the labels that it goes by. */
  readonly grid?: readonly (CellSettings & Pick<Cell, "settings">)[];
  /** Runs only every `count`th cell. */
  readonly shard?: Shard;
  /** A file that each point is saved to, and that the sweep resumes from. */
  readonly checkpoint?: string;
  /** Gives what so many simulated cells run on. Default: this thread. */
  bench?(cells: number): Bench;
  /** Hears how a live point is going. */
  readonly onLiveProgress?: Host["onProgress"];
}

export async function sweep(trace: Trace, options: SweepOptions = {}): Promise<SweepResult> {
  const { grid, shard, attainment = DEFAULT_ATTAINMENT, checkpoint: path, note } = options;
  const warnings = new Set<string>();
  const warn = (message: string): void => {
    if (!warnings.has(message)) options.warn?.(message);
    warnings.add(message);
  };
  const search = options.search ?? (grid ? undefined : searchKindFor(options.scenario?.traffic));
  const given = (grid ?? [{ settings: {} }]).map((cell) => ({ ...options, ...cell }));
  const all: Cell[] = [];
  for (const [index, cell] of given.entries()) {
    const { settings } = cell;
    try {
      all.push({ index, settings, ...await planCell(trace, cell, search, options, warn) });
    } catch (error) {
      if (!grid || !(error instanceof InputError)) throw error;
      throw new InputError(`with ${settingsLabel(settings)}: ${error.message}`);
    }
  }
  const cells = all.filter(({ index }) => !shard || index % shard.count === shard.index);
  if (cells.length === 0) note?.(`the grid has only ${all.length} cells, and none for this shard`);
  // It costs about as much as a point, and only names what outlives this process.
  const digest = shard || path !== undefined ? traceDigest(trace) : "";
  const checkpoint = path === undefined
    ? undefined
    : new Checkpoint(path, digest, cells.map(({ job }) => job), { warn, note });

  const { signal, onProgress, onLiveProgress } = options;
  const isLive = given.some(({ live }) => live);
  const bench = isLive
    ? liveBench(trace, given.map(({ live }) => live!), { warn, note, onProgress: onLiveProgress })
    : options.bench?.(cells.length) ?? localBench(trace);
  const results = await runCells({ cells, bench, attainment, checkpoint, signal, onProgress });
  findingsOf({ results, search: search ?? null }).forEach(warn);
  return sweepResult(
    {
      shard: shard &&
        { index: shard.index, count: shard.count, run: fingerprint([digest, attainment, all]) },
      trace: trace.table.source,
      target: isLive ? "live" : "simulator",
      search: search ?? null,
      attainment,
    },
    results,
    [...warnings],
  );
}
