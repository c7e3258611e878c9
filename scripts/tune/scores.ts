// The errors of simulated runs, as the figures of docs/accuracy.md.
import { type Figures, isTtftSound, type Run } from "./runs.ts";

export interface Scored {
  readonly run: Run;
  readonly simulated: Figures;
}

/** As shares of the measured figure. `signed` is above 0 where the simulator is slower. */
export interface Errors {
  readonly median: number;
  readonly p90: number;
  readonly signed: number;
}

export function errorOf({ run, simulated }: Scored, figure: keyof Figures): number {
  const error = simulated[figure] / run.measured[figure] - 1;
  // A run in which nothing could be served is as wrong as can be.
  return Number.isNaN(error) ? 1 : error;
}

export function errorsOf(scored: readonly Scored[], figure: keyof Figures): Errors {
  const errors = scored.map((each) => errorOf(each, figure));
  const quantile = (values: number[], share: number): number =>
    values.sort((a, b) => a - b)[Math.round(share * (values.length - 1))];
  return {
    median: quantile(errors.map(Math.abs), 0.5),
    p90: quantile(errors.map(Math.abs), 0.9),
    signed: quantile(errors, 0.5),
  };
}

export function percent(share: number): string {
  return (100 * share).toFixed(1).padStart(6);
}

/** A line for each group: its runs, and median, p90 and signed median of TPOT, end to end and TTFT. */
export function table(
  title: string,
  scored: readonly Scored[],
  keyOf: (run: Run) => string,
): string {
  const lines = Array.from(Map.groupBy(scored, ({ run }) => keyOf(run)), ([key, group]) => {
    const light = group.filter(({ run }) => isTtftSound(run));
    const cells = [errorsOf(group, "tpot"), errorsOf(group, "e2e"), errorsOf(light, "ttft")]
      .map(({ median, p90, signed }) => [median, p90, signed].map(percent).join(""));
    return `${key.padEnd(56)}${String(group.length).padStart(5)} | ${cells.join(" | ")}`;
  });
  return `\n${title}\n${lines.sort().join("\n")}`;
}
