// Runs the cells of a sweep: saves each point, shows progress, and stops on a signal.
import { fingerprint } from "../../run/fingerprint.ts";
import { type Cell, runCell } from "./cell.ts";
import type { Job } from "./job.ts";
import type { Measurement } from "./measurement.ts";
import type { CellResult } from "./result.ts";
import { onStopSignal, type StopSignal } from "../../cli/exit.ts";
import { barText } from "../../cli/progress_bar.ts";
import { showStatus } from "../../cli/stdio.ts";
import type { Checkpoint } from "./checkpoint.ts";

/** What points run on: threads, or live servers. */
export interface Bench {
  /** How many points it can run at once. */
  readonly size: number;
  /** Gives undefined once closed. */
  measure(job: Job, cell: Cell): Promise<Measurement | undefined>;
  close(): void;
}

export interface SweepRun {
  readonly cells: readonly Cell[];
  readonly bench: Bench;
  readonly attainment: number;
  /** The trace's. */
  readonly digest: string;
  readonly checkpoint?: Checkpoint;
}

export async function runSweep(
  { cells, bench, attainment, digest, checkpoint }: SweepRun,
): Promise<{ results: CellResult[]; signal?: StopSignal }> {
  const results: CellResult[] = [];
  let [started, ended, points] = [0, 0, 0];
  let signal: StopSignal | undefined;
  const stopListening = onStopSignal((received) => {
    signal ??= received;
    bench.close();
  });
  const measure = async (job: Job, cell: Cell): Promise<Measurement | undefined> => {
    const point = fingerprint([digest, job]);
    const saved = checkpoint?.get(point);
    const measurement = saved ?? await bench.measure(job, cell);
    if (measurement && !saved) {
      checkpoint?.add({ cell: fingerprint([digest, cell.job]), point, measurement });
    }
    const bar = cells.length > 1 ? `${barText(ended / cells.length)}  ` : "";
    showStatus(`${bar}points so far: ${++points}`);
    return measurement;
  };
  const lanes = Math.min(bench.size, cells.length);
  const width = Math.floor(bench.size / lanes);
  const lane = async (): Promise<void> => {
    for (let at; (at = started++) < cells.length; ended++) {
      const context = { attainment, width, measure: (job: Job) => measure(job, cells[at]) };
      results[at] = await runCell(cells[at], context);
    }
  };
  try {
    checkpoint?.open();
    await Promise.all(Array.from({ length: lanes }, lane));
  } finally {
    bench.close();
    checkpoint?.close();
    stopListening();
    showStatus("");
  }
  return { results, signal };
}
