// A whole sweep: a search for the limit of one setting, or a grid of runs or of searches.
import type { Shard } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import type { Voice } from "../../fit/profiled.ts";
import { DoesNotFit } from "../../model/deployment.ts";
import { fingerprint } from "../../run/fingerprint.ts";
import type { Host } from "../../run/host.ts";
import type { Trace } from "../../trace/trace.ts";
import { traceDigest } from "../../trace/v2_writer.ts";
import type { SearchedServers } from "../live_load.ts";
import type { Cell } from "./cell.ts";
import { Checkpoint } from "./checkpoint.ts";
import { findingsOf, keepingWarnings } from "./findings.ts";
import type { Job, SearchKind } from "./job.ts";
import { liveBench } from "./live_points.ts";
import {
  type CellSettings,
  DEFAULT_ATTAINMENT,
  planCell,
  type SearchBounds,
  searchKindFor,
} from "./plan.ts";
import {
  blankCell,
  type CellResult,
  settingsLabel,
  type SweepResult,
  sweepResult,
} from "./result.ts";
import { type Bench, type CellsRun, localBench, runCells } from "./run.ts";

export interface SweepOptions
  extends
    CellSettings,
    SearchBounds,
    Voice,
    Pick<CellsRun, "signal" | "onProgress" | "findsRange"> {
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
  const {
    grid,
    shard,
    attainment = DEFAULT_ATTAINMENT,
    findsRange = true,
    checkpoint: path,
    note,
  } = options;
  const { warnings, warn } = keepingWarnings(options.warn);
  const search = options.search ?? (grid ? undefined : searchKindFor(options.scenario?.traffic));
  const given = (grid ?? [{ settings: {} }]).map((cell) => ({ ...options, ...cell }));
  const all: Cell[] = [];
  const unfit: CellResult[] = [];
  for (const [index, cell] of given.entries()) {
    const { settings } = cell;
    try {
      all.push({ index, settings, ...await planCell(trace, cell, search, options, warn) });
    } catch (error) {
      if (!grid || !(error instanceof InputError)) throw error;
      if (error instanceof DoesNotFit && unfit.length + 1 < given.length) {
        unfit.push(blankCell({ index, settings }, "does_not_fit", error.message));
      } else throw new InputError(`with ${settingsLabel(settings)}: ${error.message}`);
    }
  }
  const isOwn = ({ index }: { index: number }): boolean =>
    !shard || index % shard.count === shard.index;
  const cells = all.filter(isOwn);
  if (shard && shard.index >= given.length) {
    note?.(`the grid has only ${given.length} cells, and none for this shard`);
  }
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
  const run = { cells, bench, attainment, findsRange, checkpoint, signal, onProgress };
  const results = [...await runCells(run), ...unfit.filter(isOwn)].sort((a, b) =>
    a.index - b.index
  );
  findingsOf({ results, search: search ?? null }).forEach(warn);
  return sweepResult(
    {
      shard: shard &&
        { index: shard.index, count: shard.count, run: fingerprint([digest, attainment, all]) },
      trace: trace.table.source,
      target: isLive ? "live" : "simulator",
      search: search ?? null,
      attainment,
      slo: all[0].job.slos ?? null,
      deployment: deploymentOf(all[0].job, given[0].live),
    },
    results,
    [...warnings],
  );
}

function deploymentOf({ simulator }: Job, live?: SearchedServers): string {
  if (!simulator) return live!.server.urls.map((url) => url.origin).join(", ");
  const { model, instances, instance: { facts }, doubt } = simulator;
  const gpus = facts && ` on ${facts.gpus} × ${facts.hardware}`;
  const each = `${model}${gpus ?? ""}${doubt ? `, as in ${doubt.source}` : ""}`;
  return instances > 1 ? `${instances} instances of ${each}` : each;
}
