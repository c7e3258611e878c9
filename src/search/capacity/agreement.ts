// Whether a simulator agrees with a live run, request for request, where it matters: in how near its
// worst requests come to the SLO. A short run at the limit passes or fails by chance, but a simulation
// of the very same requests meets the same chance.
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import { COMPLETED, type Outcomes } from "../../engine/outcomes.ts";
import type { ObservedRun } from "../../fit/observed.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { Simulation } from "../../sim/simulation.ts";
import { spreadOf } from "../../summary/figures.ts";
import { limitsByRow, type Slos } from "../../summary/slo.ts";
import { Workload } from "../../workload/workload.ts";
import { slowedConfig } from "../slowed.ts";

/** The share of a run's requests that counts as its worst. */
const WORST_SHARE = 0.1;
/** Added to each share of a limit, so that differences far below it count for little. */
const SLACK = 0.3;
/** The usual miss of a run's strain, and of a fit's speed, as natural logarithms. */
const STRAIN_NOISE = 0.05;
const SPEED_NOISE = 0.15;
const MOST_LOG_FACTOR = 0.6;
const ROUNDS = 7;

/** A live run, to hold simulators to. */
export class Witness {
  readonly run: ObservedRun;
  readonly #slos: Slos;
  readonly #workload: Workload;
  readonly #ids: ReadonlySet<number>;
  readonly #strain: number;
  readonly #offs = new WeakMap<SimulatorConfig, number>();

  constructor(run: ObservedRun, slos: Slos) {
    this.run = run;
    this.#slos = slos;
    this.#workload = new Workload(run.trace);
    this.#ids = new Set(run.requests.map(({ id }) => id));
    this.#strain = this.#strainOf(run.outcomes);
  }

  /** How much slower or faster a simulator must be to agree with it, as a natural logarithm. */
  offBy(config: SimulatorConfig): number {
    const known = this.#offs.get(config) ?? Math.abs(Math.log(slowdownFor(config, [[this, 1]])));
    this.#offs.set(config, known);
    return known;
  }

  /** Above 0 if the simulator has the harder time. */
  missOf(config: SimulatorConfig): number {
    const { outcomes } = new Simulation(this.#workload, DEFAULT_SCENARIO, config).run().engine;
    return this.#strainOf(outcomes) - this.#strain || 0;
  }

  #strainOf(outcomes: Outcomes): number {
    const limitsOf = limitsByRow(outcomes, this.#slos);
    const strains: number[] = [];
    for (let row = 0; row < outcomes.length; row++) {
      if (outcomes.fate.get(row) !== COMPLETED || !this.#ids.has(outcomes.id.get(row))) continue;
      const { ttft = Infinity, itl = Infinity, e2e = Infinity } = limitsOf(row);
      const share = Math.max(
        outcomes.ttftUs.get(row) / ttft,
        outcomes.meanItlUs(row) / itl,
        outcomes.e2eUs.get(row) / e2e,
      );
      strains.push(Math.log(Math.max(0, share) + SLACK));
    }
    const sorted = Float64Array.from(strains).sort();
    return spreadOf(sorted.subarray(Math.floor(sorted.length * (1 - WORST_SHARE)))).mean;
  }
}

/** How many times as slow a simulator must be to agree best with some runs, each with its weight. */
export function slowdownFor(
  config: SimulatorConfig,
  witnesses: readonly (readonly [Witness, weight: number])[],
): number {
  // A run far from the limit says little of the speed, which then stays near the fit's.
  const lossAt = (logFactor: number): number => {
    const slowed = slowedConfig(config, Math.exp(logFactor));
    return witnesses.reduce(
      (sum, [witness, weight]) => sum + weight * (witness.missOf(slowed) / STRAIN_NOISE) ** 2,
      (logFactor / SPEED_NOISE) ** 2,
    );
  };
  let [best, least] = [0, lossAt(0)];
  // As near as any run repeats itself.
  if (least < 0.25) return 1;
  for (let round = 0, step = MOST_LOG_FACTOR / 2.2; round < ROUNDS; round++, step /= 1.8) {
    for (const next of [best + step, best - step]) {
      const loss = lossAt(next);
      if (loss >= least) continue;
      [best, least] = [next, loss];
      break;
    }
  }
  return Math.exp(best);
}
