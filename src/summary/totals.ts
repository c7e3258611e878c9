import { COMPLETED, type Timings } from "../engine/timings.ts";
import { CoarseHistogram } from "./coarse_histogram.ts";
import type { SloLimits } from "./slo.ts";
import { Sums } from "./sums.ts";

/** Sums and spreads over some of a run's requests, in constant memory. */
export class Totals extends Sums {
  readonly ttft = new CoarseHistogram();
  /** Of each reply's mean gap, for each of its gaps. */
  readonly itl = new CoarseHistogram();
  readonly e2e = new CoarseHistogram();

  override add(timings: Timings, row: number, limits?: SloLimits): void {
    super.add(timings, row, limits);
    if (timings.fate.get(row) !== COMPLETED) return;
    this.ttft.add(timings.ttftUs.get(row));
    this.itl.add(timings.meanItlUs(row), timings.gaps(row));
    this.e2e.add(Math.max(0, timings.e2eUs.get(row)));
  }
}
