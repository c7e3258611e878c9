// Runs the cells of a sweep side by side, and saves each point.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Trace } from "../../trace/trace.ts";
import { type Cell, runCell } from "./cell.ts";
import type { Checkpoint } from "./checkpoint.ts";
import type { Job } from "./job.ts";
import type { Measurement } from "./measurement.ts";
import type { CellResult } from "./result.ts";
import { pointSimulator } from "./simulated_point.ts";

/** What points run on: this thread, others, or live servers. */
export interface Bench {
  /** How many points it can run at once. */
  readonly size: number;
  /** Gives undefined once closed. */
  measure(job: Job, cell: Cell): Promise<Measurement | undefined>;
  close(): void;
}

export interface CellsRun {
  readonly cells: readonly Cell[];
  /** It is closed at the end. */
  readonly bench: Bench;
  readonly attainment: number;
  /** Whether to work out the range of each answer. */
  readonly findsRange?: boolean;
  readonly checkpoint?: Checkpoint;
  /** The cells that have not ended then count as stopped. */
  readonly signal?: AbortSignal;
  /** Hears the points so far, and the share of the cells that have ended. */
  onProgress?(points: number, share: number): void;
}

/** Simulates on this thread, with a turn of the event loop before each point. */
export function localBench(trace: Trace): Bench {
  const simulate = pointSimulator(trace);
  let isClosed = false;
  return {
    size: 1,
    async measure(job): Promise<Measurement | undefined> {
      await nextTurn();
      return isClosed ? undefined : simulate(job);
    },
    close: () => void (isClosed = true),
  };
}

export async function runCells(
  { cells, bench, attainment, findsRange, checkpoint, signal, onProgress }: CellsRun,
): Promise<CellResult[]> {
  const results: CellResult[] = [];
  let [started, ended, points] = [0, 0, 0];
  const stop = (): void => bench.close();
  if (signal?.aborted) stop();
  signal?.addEventListener("abort", stop);
  const measure = async (job: Job, cell: Cell): Promise<Measurement | undefined> => {
    const saved = checkpoint?.get(job);
    const measurement = saved ?? await bench.measure(job, cell);
    if (measurement && !saved) checkpoint?.add(cell.job, job, measurement);
    onProgress?.(++points, ended / cells.length);
    return measurement;
  };
  const lanes = Math.min(bench.size, cells.length);
  const width = Math.floor(bench.size / lanes);
  const lane = async (): Promise<void> => {
    for (let at; (at = started++) < cells.length; ended++) {
      const cell = cells[at];
      const own = (job: Job): ReturnType<typeof measure> => measure(job, cell);
      results[at] = await runCell(cell, { attainment, width, findsRange, measure: own });
    }
  };
  try {
    checkpoint?.open();
    await Promise.all(Array.from({ length: lanes }, lane));
  } finally {
    bench.close();
    checkpoint?.close();
    signal?.removeEventListener("abort", stop);
  }
  return results;
}
