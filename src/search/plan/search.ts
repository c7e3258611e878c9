// The search on one type of GPU. It only ever asks whether something beats the best so far, which
// most candidates fail within moments. Runs that are under way together never affect each other, so
// the result is the same on any number of threads.
import type { Verdict } from "./judge.ts";
import type { Candidate, Lane } from "./lane.ts";
import type { Measurement } from "../sweep/measurement.ts";

type Tried = Candidate & Verdict;

/** The lowest level that is known to pass, and the highest below it that is known to fail. */
interface Bracket {
  readonly passing?: number;
  readonly failing?: number;
}

/** How many of the shapes that fail are tuned. */
const TUNED_SHAPES = 2;
/** A failure is tuned, before more is spent on it, from this share of the nearness that passes. */
const TUNED_NEARNESS = 0.2;
const MOST_TUNING_ROUNDS = 4;
/** A change that moves a failure's nearness by less than this factor is taken for chance. */
const LEAST_CHANGE = 1.1;
/** A change that makes one this much worse is not tried again. */
const CLEAR_LOSS = 1.5;
/** Another shape is shown if it passes at this much more than the best. */
const RUNNER_UP_SHARE = 0.35;
/** A range is found to within this share, and rounded outwards. */
const RANGE_PRECISION = 0.1;
const MOST_RANGE_STEPS = 4;
/** Steps that double this often leave any ladder. */
const MOST_STEPS = 14;

export class LaneSearch {
  readonly #lane: Lane;
  /** For each shape and its choices, the easiest level that is known to fail. */
  readonly #floors = new Map<string, number>();
  /** Changes that did harm, by the size of instance that they did it to. */
  readonly #harmful = new Set<string>();
  /** The failure of the most generous deployment, if nothing passed. */
  lastFailure: Tried | undefined;

  constructor(lane: Lane) {
    this.#lane = lane;
  }

  /** The best candidate and then those of other shapes, at most `count`. Each has passed a full run. */
  async best(count: number): Promise<Tried[]> {
    const { goal, offer: { shapes } } = this.#lane;
    const best = await this.#confirmed(() => this.#cheapest());
    if (!best || count === 1) return best ? [best] : [];
    const cost = this.#costOf(best);
    // Twice as many is the next that a small deployment can have.
    const most = cost +
      Math.max(
        goal.stride(cost, RUNNER_UP_SHARE),
        Math.min(4, goal.costOf(1, best.shape.gpusEach)),
      );
    const others = shapes.filter((shape) => shape !== best.shape);
    const passed = byNearness(await this.#rivals(best.picks, most, others)).filter(({ passed }) =>
      passed
    );
    const found = await Promise.all(
      passed.slice(0, count - 1).map((other) => this.#confirmed(() => this.#lowest(other))),
    );
    return [best, ...found.filter((one) => one !== undefined)];
  }

  /** The least level that a candidate may need on a server that is faster by a share. */
  async leastIfFaster(found: Candidate, share: number): Promise<number> {
    const step = this.#lane.goal.stride(found.level, share);
    const start = { ...found, level: found.level - step, slowdown: 1 / (1 + share) };
    const { passing = found.level, failing = passing - 1 } = await this.#range(start, step, {
      passing: found.level,
    });
    return failing + 1;
  }

  /** A level that is sure to do on a server that is slower by a share, if one is near. */
  async mostIfSlower(found: Candidate, share: number): Promise<number | undefined> {
    const step = this.#lane.goal.stride(found.level, share);
    const start = { ...found, level: found.level + step - 1, slowdown: 1 + share };
    return (await this.#range(start, step, { failing: found.level - 1 })).passing;
  }

  /** A level that is sure to do with other choices, if one is near. */
  async mostWith(found: Candidate, picks: readonly number[]): Promise<number | undefined> {
    const step = this.#lane.goal.stride(found.level, 0.5);
    return (await this.#range({ ...found, picks }, step, { failing: found.level - 1 })).passing;
  }

  #range(start: Candidate, step: number, known: Bracket): Promise<Bracket> {
    return this.#bracket(
      start,
      known,
      step,
      MOST_RANGE_STEPS,
      this.#lane.goal.stride(start.level, RANGE_PRECISION),
    );
  }

  /** The candidate at the lowest level that passes, searched from its own. */
  async #lowest(start: Candidate): Promise<Tried | undefined> {
    const floor = this.#floors.get(this.#keyOf(start));
    const known = floor !== undefined && floor < start.level ? { failing: floor } : {};
    const { passing } = await this.#bracket(start, known, 1, MOST_STEPS, 1);
    return passing === undefined ? undefined : this.#try({ ...start, level: passing });
  }

  /** Steps, ever further, until one level passes and one fails, and then narrows that to `width`. */
  async #bracket(
    start: Candidate,
    known: Bracket,
    step: number,
    mostSteps: number,
    width: number,
  ): Promise<Bracket> {
    let { passing, failing } = known;
    for (let [level, steps] = [start.level, 0];; steps++) {
      const { passed, isIdle, run } = await this.#try({ ...start, level });
      if (passed) passing = level;
      else failing = level;
      if (passing !== undefined && failing !== undefined) {
        if (passing - failing <= width) break;
        level = Math.floor((passing + failing) / 2);
      } else if (steps === mostSteps || (!passed && isIdle && run)) break;
      else level += (passed ? -step : step) * 2 ** steps;
    }
    return { passing, failing };
  }

  /** A run that fails because it is a step harder than a candidate that passed, if there is a step. */
  async strained(found: Candidate): Promise<Measurement | undefined> {
    const { passed, run } = await this.#try({ ...found, level: found.level - 1 });
    return passed ? undefined : run;
  }

  /** Searches again, which repeats no run, for as long as a full run overturns a short one. */
  async #confirmed(search: () => Promise<Tried | undefined>): Promise<Tried | undefined> {
    for (let found; (found = await search());) {
      const verdict = await this.#lane.judge.confirm(this.#lane.attemptOf(found)!);
      if (verdict.passed) return { ...found, ...verdict };
    }
  }

  async #cheapest(): Promise<Tried | undefined> {
    let best: Tried | undefined;
    for (let next = await this.#first(); next; next = await this.#better(best)) {
      best = (await this.#lowest(next))!;
    }
    return best && this.#plainest(best);
  }

  /** Takes back each choice that it passes without, the hardest to deploy first. */
  async #plainest(best: Tried): Promise<Tried> {
    for (let at = best.picks.length - 1; at >= 0; at--) {
      const plainer = await this.#try({ ...best, picks: best.picks.with(at, 0) });
      if (plainer.passed) best = plainer;
    }
    return best;
  }

  /** Relaxes the goal until some shape passes, or every one is idle. */
  async #first(): Promise<Tried | undefined> {
    const { offer: { shapes, dimensions }, goal } = this.#lane;
    let picks: readonly number[] = dimensions.map(({ start = 0 }) => start);
    const costs = shapes.map((shape) => goal.costOf(this.#lane.firstLevel(shape), shape.gpusEach));
    const isSpent = ({ shape, isIdle, level }: Tried, cost: number): boolean =>
      cost >= costs[shapes.indexOf(shape)] &&
      (isIdle || goal.levelWithin(Infinity, shape.gpusEach) === level);
    for (let cost = Math.min(...costs), left = shapes;; cost += goal.stride(cost, 0.5)) {
      const tried = byNearness(await this.#rivals(picks, cost, left));
      left = left.filter((shape) =>
        !tried.some((one) => one.shape === shape && isSpent(one, cost))
      );
      // Runs that fail halfway are cheaper to tune on than those that nearly pass.
      const nearest = tried.find(({ passed }) => passed) ?? tried[0];
      const isWorthTuning = !nearest.passed &&
        (nearest.nearness >= TUNED_NEARNESS || isSpent(nearest, cost));
      const found = isWorthTuning ? await this.#tuned(nearest) : nearest;
      if (found.passed) return found;
      ({ picks } = found);
      if (found.run) this.lastFailure = found;
      if (left.length === 0) return undefined;
    }
  }

  /** Something that passes at a lower cost: another shape, or a shape with other choices. */
  async #better(best: Tried): Promise<Tried | undefined> {
    const rivals = byNearness(await this.#rivals(best.picks, this.#costOf(best) - 1));
    const passed = rivals.find(({ passed }) => passed);
    if (passed) return passed;
    for (const rival of rivals.slice(0, TUNED_SHAPES)) {
      const tuned = await this.#tuned(rival);
      if (tuned.passed) return tuned;
    }
  }

  /** Changes a failure's choices for as long as that brings it nearer to passing. */
  async #tuned(failure: Tried): Promise<Tried> {
    for (let round = 0; round < MOST_TUNING_ROUNDS && failure.run; round++) {
      const before = failure;
      // One dimension at a time, in the order of how easily they are deployed.
      for (const [at, { choices, couldHelp }] of this.#lane.offer.dimensions.entries()) {
        const from = failure;
        const changeTo = (pick: number): string =>
          `${from.shape.gpusEach} ${at} ${from.picks[at]} ${pick}`;
        const strain = {
          run: from.run!,
          reach: from.reach ?? 0,
          instances: this.#lane.goal.at(from.level, from.shape.gpusEach)!.instances,
        };
        const picks = [...choices.keys()].filter((pick) =>
          pick !== from.picks[at] && !this.#harmful.has(changeTo(pick)) &&
          couldHelp(strain, from.picks[at], pick)
        );
        const tried = byNearness(
          await Promise.all(
            picks.map((pick) => this.#try({ ...from, picks: this.#changed(from.picks, at, pick) })),
          ),
        );
        for (const { nearness, run, picks } of tried) {
          if (run && nearness * CLEAR_LOSS < from.nearness) this.#harmful.add(changeTo(picks[at]));
        }
        const passed = tried.find(({ passed }) => passed);
        if (passed) return passed;
        if (tried[0]?.nearness > LEAST_CHANGE * from.nearness) [failure] = tried;
      }
      if (failure === before) break;
    }
    return failure;
  }

  #changed(picks: readonly number[], at: number, pick: number): number[] {
    const { dimensions } = this.#lane.offer;
    const resets = picks[at] === 0 ? dimensions[at].resets : undefined;
    return picks.map((own, index) => resets?.includes(dimensions[index].name) ? 0 : own).with(
      at,
      pick,
    );
  }

  /** Every shape at the easiest level within a cost. */
  #rivals(
    picks: readonly number[],
    cost: number,
    shapes = this.#lane.offer.shapes,
  ): Promise<Tried[]> {
    const { goal } = this.#lane;
    return Promise.all(
      shapes.map((shape) =>
        this.#try({ shape, picks, level: goal.levelWithin(cost, shape.gpusEach) })
      ),
    );
  }

  async #try({ shape, picks, level, slowdown }: Candidate): Promise<Tried> {
    const candidate = { shape, picks, level, slowdown };
    const attempt = this.#lane.attemptOf(candidate);
    const verdict = attempt
      ? await this.#lane.judge.try(attempt)
      : { passed: false, nearness: 0, isIdle: true };
    const tried = { ...candidate, ...verdict };
    const key = this.#keyOf(candidate);
    if (!tried.passed && tried.run && level > (this.#floors.get(key) ?? -Infinity)) {
      this.#floors.set(key, level);
    }
    return tried;
  }

  #keyOf({ shape, picks, slowdown }: Candidate): string {
    return `${this.#lane.offer.shapes.indexOf(shape)} ${picks} ${slowdown}`;
  }

  #costOf({ level, shape }: Candidate): number {
    return this.#lane.goal.costOf(level, shape.gpusEach);
  }
}

function byNearness(tried: readonly Tried[]): Tried[] {
  return tried.toSorted((a, b) => b.nearness - a.nearness);
}
