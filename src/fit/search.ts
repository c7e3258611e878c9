// Improves a hypothesis by damped Gauss-Newton steps, with derivatives from simulations.
import type { SimulatorConfig } from "../sim/config.ts";
import { exp } from "../workload/portable_math.ts";
import { spreadOf, spreadOver } from "../summary/figures.ts";
import { dot } from "./linear.ts";
import { type Errors, logErrors, scored, worthOf } from "./misfit.ts";
import {
  centreOf,
  type Guess,
  type Hypothesis,
  instanceOf,
  type Key,
  type Prior,
  priorLoss,
  PRIORS,
  slowed,
  weightOf,
} from "./parameters.ts";
import type { Prediction, Sample } from "./sample.ts";
import { minimum, type Surrogate } from "./surrogate.ts";

export const MOST_SIMULATIONS = 850;
/** No new step begins this near the end, which leaves room for the last derivatives. */
const RESERVE = 100;
const DAMPINGS = [0, 0.01, 0.1, 1];
/** A probe moves the replies by about this share: enough to stand out of the steps' jitter. */
const PROBE_EFFECT = 0.04;

/** A hypothesis and how it did. */
export interface Trial extends Hypothesis {
  readonly errors: readonly Errors[];
}

/** Hears the count after each simulation, and may hold the search up. */
export type OnSimulation = (simulations: number) => void | Promise<void>;

export class Search {
  simulations = 0;
  readonly #sample: Sample;
  readonly #cluster: SimulatorConfig;
  readonly #onSimulation: OnSimulation;
  /** By key, the change that had about the wanted effect. */
  readonly #probes = new Map<Key, number>();
  /** The latest simulation, which guesses that differ only in their delays share. */
  #latest: { readonly key: string; readonly prediction: Prediction } | undefined;

  constructor(sample: Sample, cluster: SimulatorConfig, onSimulation: OnSimulation) {
    this.#sample = sample;
    this.#cluster = cluster;
    this.#onSimulation = onSimulation;
  }

  /** What every wait for a first token has in common. NaN if there are none. */
  get leastWaitUs(): number {
    const { alike, requests } = this.#sample;
    return spreadOver(alike.flat(), (at) => requests[at].ttftUs).percentile(2);
  }

  async attempt(hypothesis: Hypothesis, guess = hypothesis.guess): Promise<Trial> {
    return { ...hypothesis, guess, errors: (await this.#errorsOf(guess)).map(scored) };
  }

  /** Makes the whole server faster or slower until the median reply takes as long as it did. */
  async rescale(hypothesis: Hypothesis, rounds: number): Promise<Trial> {
    let trial = await this.attempt(hypothesis);
    for (let round = 0; round < rounds; round++) {
      const { values } = trial.errors.findLast(({ values }) => values.length > 0)!;
      const miss = spreadOf(values.slice()).percentile(50);
      if (Math.abs(miss) < 0.01) break;
      // Under load a slower step also makes the batch larger, so a whole correction overshoots.
      trial = await this.attempt(trial, slowed(trial.guess, exp(-miss * 0.7)));
    }
    return trial;
  }

  /** Takes up to `steps` steps, while each gains something. */
  async descend(trial: Trial, steps: number): Promise<Trial> {
    for (; steps > 0 && this.#affordsStep(); steps--) {
      const surrogate = await this.surrogateAt(trial);
      let best = trial;
      for (const damping of DAMPINGS) {
        const next = await this.attempt(trial, minimum(trial, surrogate, damping));
        if (gainOf(next, best) > 0) best = next;
      }
      const gain = gainOf(best, trial);
      trial = best;
      if (gain < 0.5) break;
    }
    return trial;
  }

  /**
   * Where a request falls within a step is chance, so near its least the loss is too rough to
   * follow, while the steps still point the right way. This takes their running mean.
   */
  async settle(trial: Trial, steps: number): Promise<[Trial, Surrogate]> {
    const start = trial;
    let surrogate = await this.surrogateAt(trial);
    for (let step = 1; step <= steps; step++) {
      const aim = minimum(trial, surrogate, 0);
      const mean = { ...trial.guess };
      for (const key of trial.keys) mean[key] += (aim[key] - mean[key]) / (step + 0.5);
      const next = await this.attempt(trial, mean);
      if (gainOf(start, next) > roughnessOf(start)) break;
      trial = next;
      if (step === steps || !this.#affordsStep()) break;
      surrogate = await this.surrogateAt(trial);
    }
    return [trial, surrogate];
  }

  async surrogateAt(trial: Trial): Promise<Surrogate> {
    const slopes: Float64Array[][] = [];
    for (const key of trial.keys) slopes.push(await this.#slopesOf(trial, key));
    const gradient = trial.keys.map(() => 0);
    const curvature = trial.keys.map(() => gradient.slice());
    trial.errors.forEach((errors, kind) => {
      const { values, scale } = errors;
      const worth = worthOf(errors) / (scale * scale);
      const weights = values.map((value) => worth * weightOf(value / scale));
      slopes.forEach((ofKey, i) => {
        const weighted = ofKey[kind].map((slope, at) => slope * weights[at]);
        gradient[i] += dot(weighted, values);
        slopes.forEach((other, j) => curvature[i][j] += dot(weighted, other[kind]));
      });
    });
    return { gradient, curvature };
  }

  /** The derivative of every error by one key. */
  async #slopesOf({ guess, reference }: Trial, key: Key): Promise<Float64Array[]> {
    const { reach, max = Infinity }: Prior = PRIORS[key];
    const size = Math.max(guess[key], centreOf(key, guess, reference));
    const first = size * (key === "perStepUs" ? PROBE_EFFECT : 0.2);
    const probe = reach ? guess[key] * reach : Math.min(this.#probes.get(key) ?? first, 4 * size);
    const [low, high] = [Math.max(0, guess[key] - probe), Math.min(max, guess[key] + probe)];
    const below = await this.#errorsOf({ ...guess, [key]: low });
    const above = await this.#errorsOf({ ...guess, [key]: high });
    const slopes = above.map((ofKind, kind) =>
      ofKind.map((value, at) => (value - below[kind][at]) / (high - low))
    );
    const effects = slopes.map((ofKind, kind) => {
      const mean = ofKind.reduce((sum, slope) => sum + slope, 0) / Math.max(1, ofKind.length);
      // Waits are far noisier than replies.
      return Math.abs(mean) * probe / (kind === 0 ? 4 : 1);
    });
    this.#probes.set(key, probe * Math.min(4, PROBE_EFFECT / Math.max(...effects)));
    return slopes;
  }

  /**
   * The delays before the queue and after the last token move every request alike, so they are added
   * afterwards. Simulated, they would also reshuffle a router's choices, and that noise in the
   * replies would pass for a strong effect and pin them to their first guess.
   */
  async predict(guess: Guess): Promise<Prediction> {
    const { joinUs } = this.#cluster.instance.latency;
    const instance = instanceOf({ ...guess, joinUs, finishUs: 0 });
    const key = JSON.stringify(instance);
    if (this.#latest?.key !== key) {
      this.#latest = { key, prediction: this.#sample.predict({ ...this.#cluster, instance }) };
      await this.#onSimulation(++this.simulations);
    }
    const { ttftUs, e2eUs, cachedTokens } = this.#latest.prediction;
    const laterUs = guess.joinUs - instance.latency.joinUs;
    return {
      ttftUs: ttftUs.map((us) => us + laterUs),
      e2eUs: e2eUs.map((us) => us + laterUs + guess.finishUs),
      cachedTokens,
    };
  }

  async #errorsOf(guess: Guess): Promise<Float64Array[]> {
    return logErrors(this.#sample, await this.predict(guess));
  }

  #affordsStep(): boolean {
    return this.simulations + RESERVE <= MOST_SIMULATIONS;
  }
}

/** How much likelier `trial` is than `rival`, as a natural logarithm. */
export function gainOf(trial: Trial, rival: Trial): number {
  return trial.errors.reduce((sum, errors, kind) => {
    const worth = Math.sqrt(worthOf(errors) * worthOf(rival.errors[kind]));
    return sum + worth * (rival.errors[kind].loss - errors.loss);
  }, priorLoss(rival) - priorLoss(trial));
}

/** How much the loss differs by chance between two guesses that are as good as each other. */
export function roughnessOf({ errors }: Trial): number {
  return errors.reduce((sum, kind) => sum + worthOf(kind) * Math.sqrt(kind.values.length), 2);
}
