// The simulator that stands for the server: fitted to all that has been sent so far, with its limits
// taken from the probes and then held to the evidence.
import {
  isClearlyBetter,
  isOnCpu,
  leastBudget,
  onCpuIfLikelier,
  roughly,
  withExpertsIfLikelier,
  withLikelierScheduling,
  withLikeliestCache,
} from "../../fit/alternatives.ts";
import type { Fit } from "../../fit/fit.ts";
import type { ObservedRun } from "../../fit/observed.ts";
import { peaksOf } from "../../fit/occupancy.ts";
import { firstHypothesis, type Guess, type Hypothesis, instanceOf } from "../../fit/parameters.ts";
import { speculationIn, speculationOf } from "../../fit/plan.ts";
import { Sample } from "../../fit/sample.ts";
import { gainOf, type OnSimulation, Search, type Trial } from "../../fit/search.ts";
import { undetermined } from "../../fit/surrogate.ts";
import type { Speculation } from "../../model/instance.ts";
import { type Limits, STORED_POLICIES } from "../../model/profile.ts";
import { type SimulatorConfig, UNLIMITED } from "../../sim/config.ts";
import { tokensPerChunk } from "./readings.ts";

export const LIMIT_NAMES = {
  maxNumSeqs: "max_num_seqs",
  maxBatchedTokens: "max_num_batched_tokens",
  kvBlocks: "total_kv_blocks",
} as const;

export type LimitKey = keyof typeof LIMIT_NAMES;
export type Source = NonNullable<Limits["max_num_seqs"]>["source"];

/** What is known of a limit, over all instances. An assumed one is at least `total`. */
export interface Finding {
  total: number;
  source: Source;
}

/** What stands in for a limit that no load has reached: vLLM's on its larger GPUs, or none. */
const ROOMY = { maxNumSeqs: 1024, maxBatchedTokens: 8192, kvBlocks: UNLIMITED.kvBlocks };
/** A reading this near a power of two is taken for it. */
const SNAP = { maxNumSeqs: 1.04, maxBatchedTokens: 1.2, kvBlocks: 1 };
/** The shares of a run's peak at which a limit that the probes missed is tried. */
const PEAK_SHARES = [1, 0.93, 0.85, 0.75, 0.6];

export class Twin {
  readonly limits: Record<LimitKey, Finding>;
  instances: { count: number; source: Source };
  /** Other numbers of instances that the probes allow. The next fit picks one. */
  rivalCounts: number[] = [];
  #base: SimulatorConfig;
  #isRoutingKnown: boolean;
  #hypothesis: Hypothesis;
  #isFitted = false;
  #simulations = 0;
  readonly #onSimulation: OnSimulation;

  /** @param known The limits in `base` that were given or told, and not just defaults. */
  constructor(
    base: SimulatorConfig,
    known: Partial<Record<LimitKey | "instances" | "routing" | "model", Source>>,
    onSimulation: OnSimulation,
  ) {
    this.#base = base;
    this.#onSimulation = onSimulation;
    this.#isRoutingKnown = known.routing !== undefined;
    this.#hypothesis = firstHypothesis(base.instance, known.model !== undefined);
    this.instances = { count: base.instances, source: known.instances ?? "assumed" };
    const finding = (key: LimitKey): Finding => ({ total: 0, source: known[key] ?? "assumed" });
    this.limits = {
      maxNumSeqs: finding("maxNumSeqs"),
      maxBatchedTokens: finding("maxBatchedTokens"),
      kvBlocks: finding("kvBlocks"),
    };
  }

  get config(): SimulatorConfig {
    return this.#configOf(this.#withLimits(this.#hypothesis.guess));
  }

  /** Each limit of one instance, as a profile records it. */
  get recorded(): Limits {
    const { count, source } = this.instances;
    const { instance } = this.config;
    const entries = (Object.keys(LIMIT_NAMES) as LimitKey[]).map((key) => {
      const { total, source } = this.limits[key];
      const value = instance[key] === UNLIMITED.kvBlocks ? undefined : instance[key];
      const at_least = source === "assumed" ? Math.floor(total / count) : undefined;
      return [LIMIT_NAMES[key], { source, value, at_least }];
    });
    return { ...Object.fromEntries(entries), num_instances: { source, value: count } };
  }

  /** Fits the speed alone, which is enough to size the next probe. */
  async sketch(runs: readonly ObservedRun[]): Promise<void> {
    const [, best] = await this.#descend(runs, new Sample(runs));
    this.#hypothesis = best;
  }

  /** Fits the speed, and tries each limit and setting that is not known at other values. */
  async fit(runs: readonly ObservedRun[]): Promise<Fit> {
    const sample = new Sample(runs);
    let [search, best] = await this.#descend(runs, sample);
    const hasTraffic = runs.some(({ isProbe }) => !isProbe);
    if (!best.isInformed && !hasTraffic && !isOnCpu(best)) {
      best = await withExpertsIfLikelier(search, best);
    }
    if (hasTraffic && this.instances.count > 1 && !this.#isRoutingKnown) {
      [search, best] = await this.#withLikelierRouting(sample, search, best);
    }
    if (this.#base.instance.prefixCaching === undefined) {
      const guess = { ...best.guess, prefixCaching: best.guess.prefixCaching === false };
      const rival = await search.attempt(best, guess);
      if (isClearlyBetter(rival, best)) best = await search.descend(rival, 2);
    }
    best = await this.#withLikeliestLimits(search, best, runs);
    best = await withLikelierScheduling(search, best);
    const [settled, surrogate] = await search.settle(best, 2);
    this.#hypothesis = settled;
    const { maxBatchedTokens: budget } = this.limits;
    if (budget.source === "assumed") {
      budget.total = await leastBudget(search, settled) * this.instances.count;
    }
    return {
      instance: instanceOf(settled.guess),
      found: (Object.keys(LIMIT_NAMES) as LimitKey[])
        .filter((key) => this.limits[key].source === "measured"),
      undetermined: undetermined(settled, surrogate),
      sample,
      simulations: this.#simulations,
    };
  }

  async #descend(runs: readonly ObservedRun[], sample: Sample): Promise<[Search, Trial]> {
    const traffic = runs.filter(({ isProbe }) => !isProbe);
    const latest = traffic.length > 0 ? traffic : runs;
    const told = speculationIn(latest.map(({ trace }) => trace.header));
    const from = async (search: Search, speculation?: Speculation): Promise<Trial> => {
      const own = this.#withLimits(this.#hypothesis.guess);
      const guess = { ...own, speculation, drafts: speculation?.drafts };
      const start = { ...this.#hypothesis, guess };
      const isNear = this.#isFitted && !speculation === !own.speculation;
      const first = await (isNear ? search.attempt(start) : roughly(search, start));
      return await search.descend(first, isNear ? 3 : 5);
    };
    const tries: [number, Search, Trial][] = [];
    for (const count of [this.instances.count, ...this.rivalCounts.splice(0)]) {
      this.instances.count = count;
      const search = this.#searchOf(sample);
      // Tokens that come several to a chunk are drafts, or a server that bundles them.
      const bundled = told ? undefined : speculationOf(tokensPerChunk(latest));
      for (const speculation of bundled ? [undefined, bundled] : [told]) {
        tries.push([count, search, await from(search, speculation)]);
      }
    }
    const [count, search, best] = tries.reduce((a, b) => gainOf(b[2], a[2]) > 0 ? b : a);
    this.instances.count = count;
    this.#isFitted = true;
    return [search, await onCpuIfLikelier(search, best)];
  }

  /** A gateway that hides its instances may take them in turn, by their loads or by session. */
  async #withLikelierRouting(
    sample: Sample,
    search: Search,
    best: Trial,
  ): Promise<[Search, Trial]> {
    let likeliest: [Search, Trial] = [search, best];
    const own = this.#base.routing;
    for (const policy of STORED_POLICIES.filter((policy) => policy !== own.policy)) {
      const routing = { ...own, policy };
      const other = this.#searchOf(sample, routing);
      const rival = await other.attempt(best);
      if (gainOf(rival, likeliest[1]) <= 0) continue;
      likeliest = [other, rival];
      this.#base = { ...this.#base, routing };
    }
    return likeliest;
  }

  async #withLikeliestLimits(
    search: Search,
    best: Trial,
    runs: readonly ObservedRun[],
  ): Promise<Trial> {
    const { count } = this.instances;
    const peaks = peaksOf(runs, this.#configOf(best.guess));
    const start = best;
    // The budget first, since a wrong one makes the others seem to bind.
    for (const key of ["maxBatchedTokens", "maxNumSeqs", "kvBlocks"] as const) {
      const finding = this.limits[key];
      if (finding.source === "given" || finding.source === "told") continue;
      const own = best.guess[key];
      const at = (value: number): Promise<Trial> =>
        search.attempt(best, { ...best.guess, [key]: Math.max(1, Math.round(value)) });
      const values = key === "maxBatchedTokens"
        ? [-2, -1, 0, 1, 2].map((by) => 2 ** (Math.round(Math.log2(own)) + by))
        : finding.source === "assumed"
        ? PEAK_SHARES.map((share) => peaks[key] * share).filter((to) => to * count >= finding.total)
        : key === "maxNumSeqs"
        ? [own - 1, own + 1, own * 0.9, own * 1.1]
        : [];
      let rival = best;
      for (const value of values) {
        const trial = await at(value);
        if (gainOf(trial, rival) > 0) rival = trial;
      }
      // A budget that is no power of two needs the evidence, and not the reverse.
      const isOdd = key === "maxBatchedTokens" && !Number.isInteger(Math.log2(own));
      const isMoved = rival !== best && (isOdd || isClearlyBetter(rival, best));
      if (isMoved) [best, finding.source] = [rival, "measured"];
      if (finding.source === "assumed") continue;
      if (key === "kvBlocks") {
        best = await withLikeliestCache(search, best);
        best = await withLikeliestCache(search, best, 0.25);
      }
      if (isMoved || key === "kvBlocks") finding.total = best.guess[key] * count;
      // A step may have looked full only because the batch was. A wait that was seen needs disproving.
      const lifted = await at(4 * best.guess[key]);
      if (
        key === "maxBatchedTokens" ? isClearlyBetter(best, lifted) : !isClearlyBetter(lifted, best)
      ) continue;
      finding.source = "assumed";
      best = await search.attempt(best, this.#withLimits(best.guess));
    }
    return best === start ? best : await search.descend(best, 2);
  }

  #withLimits(guess: Guess): Guess {
    const limited = { ...guess };
    for (const key of Object.keys(LIMIT_NAMES) as LimitKey[]) {
      const { total, source } = this.limits[key];
      const each = Math.max(1, Math.round(total / this.instances.count));
      const power = 2 ** Math.round(Math.log2(each));
      const snapped = Math.max(power / each, each / power) < SNAP[key] ? power : each;
      limited[key] = source === "measured"
        ? snapped
        : source === "assumed"
        ? Math.max(ROOMY[key], key === "kvBlocks" ? 0 : 2 * power)
        : this.#base.instance[key];
    }
    return limited;
  }

  #configOf(guess: Guess): SimulatorConfig {
    return { ...this.#base, instances: this.instances.count, instance: instanceOf(guess) };
  }

  #searchOf(sample: Sample, routing = this.#base.routing): Search {
    const cluster = { ...this.#base, routing, instances: this.instances.count };
    return new Search(sample, cluster, () => this.#onSimulation(++this.#simulations));
  }
}
