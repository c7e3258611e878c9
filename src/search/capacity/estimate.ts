// The best simulator of the server so far, and its answer.
import { doubtOf } from "../../fit/doubt.ts";
import type { Fit } from "../../fit/fit.ts";
import type { ObservedRun } from "../../fit/observed.ts";
import { type FittedProfile, profileOf } from "../../fit/outcome.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { slowedConfig } from "../slowed.ts";
import type { CellResult, Point } from "../sweep/result.ts";
import { slowdownFor, type Witness } from "./agreement.ts";
import type { Question } from "./question.ts";
import type { StartingPoint } from "./start.ts";
import type { LiveTrial } from "./trials.ts";
import type { Twin } from "./twin.ts";

/** Runs this far from the answer, as a natural logarithm, say little about it. */
const REACH = 0.5;
/** A few runs of under a minute pin the speed at the limit down no more closely. */
const LEAST_ERROR = 0.035;
/** Acceptance lengths that differ by this factor make for another capacity. */
const OTHER_ACCEPTANCE = 1.15;

export class Estimate {
  readonly config: SimulatorConfig;
  /** The point at the highest load that it carries. Undefined if it carries none. */
  readonly best: Point | undefined;
  /** The live runs that it has learned from. */
  readonly trials: readonly LiveTrial[];
  readonly #fit: Fit;
  readonly #runs: readonly ObservedRun[];

  private constructor(
    config: SimulatorConfig,
    best: Point | undefined,
    trials: readonly LiveTrial[],
    fit: Fit,
    runs: readonly ObservedRun[],
  ) {
    this.config = config;
    this.best = best;
    this.trials = trials;
    this.#fit = { ...fit, instance: config.instance };
    this.#runs = runs;
  }

  static async of(
    twin: Twin,
    question: Question,
    probes: readonly ObservedRun[],
    trials: readonly LiveTrial[],
  ): Promise<Estimate> {
    const runs = [...probes, ...trials.flatMap(({ witness }) => witness?.run ?? [])];
    const fit = await twin.fit(runs);
    let { config } = twin;
    // The fit explains the usual request. The answer turns on the worst ones, near the limit.
    if (trials.length > 0) {
      const near = await question.roughAnswer(config) || trials.at(-1)!.point.value!;
      config = slowedConfig(config, slowdownFor(config, witnessesNear(trials, near)));
    }
    return new Estimate(config, await question.answer(config), [...trials], fit, runs);
  }

  profile(twin: Twin, start: StartingPoint, source: string): FittedProfile {
    const { fit, caveats = [], ...profile } = profileOf(
      this.#fit,
      this.#runs,
      this.config,
      start.names,
      twin.recorded,
    );
    const [usual, ours] = [start.config, this.config]
      .map(({ instance }) => instance.speculation?.acceptanceLength ?? NaN);
    const acceptance = Math.max(usual / ours, ours / usual) > OTHER_ACCEPTANCE
      ? [
        `speculation gained ${ours} tokens a step on the made-up prompts, and ${usual} on what the ` +
        "server had before; for that, sweep on the profile with the flags of speculation",
      ]
      : [];
    return {
      ...profile,
      caveats: [...start.caveats, ...caveats, ...acceptance],
      fit: { ...fit, traces: [`probes and live runs of ${source}`] },
    };
  }

  /** The whole search, with a range from the fit's error or from how the live runs differ. */
  search(question: Question, profile: FittedProfile): Promise<CellResult> {
    const { config } = this;
    const misses = witnessesNear(this.trials, this.best?.value ?? 1)
      .map(([witness, weight]) => weight * witness.offBy(config));
    const { error, assumed } = doubtOf(profile, {});
    const doubt = { source: "the fit", error: Math.max(LEAST_ERROR, error, ...misses), assumed };
    return question.fullAnswer({ ...config, seen: profile.seen, doubt }, this.best);
  }
}

function witnessesNear(trials: readonly LiveTrial[], answer: number): [Witness, weight: number][] {
  return trials.flatMap(({ witness, point }): [Witness, number][] =>
    witness ? [[witness, Math.exp(-((Math.log(point.value! / answer) / REACH) ** 2))]] : []
  );
}
