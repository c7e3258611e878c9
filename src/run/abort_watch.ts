import type { Outcomes } from "../engine/outcomes.ts";
import { type Condition, evaluate } from "../summary/conditions.ts";
import { requestCounts } from "../summary/summary.ts";

/** A whole summary costs a sort, so one is made only when this share more requests have ended. */
const GROWTH = 1.05;

/** Checks `--abort-on` conditions while a run goes on. */
export class AbortWatch {
  readonly #onCounts: Condition[];
  readonly #onSummary: Condition[];
  readonly #outcomes: Outcomes;
  readonly #summarize: () => object;
  #counted = 0;
  #summarized = 0;

  constructor(conditions: readonly Condition[], outcomes: Outcomes, summarize: () => object) {
    const counts = requestCounts(outcomes);
    this.#onCounts = conditions.filter(({ key }) => Object.hasOwn(counts, key));
    this.#onSummary = conditions.filter(({ key }) => !Object.hasOwn(counts, key));
    this.#outcomes = outcomes;
    this.#summarize = summarize;
  }

  /** The first condition that has come true, if any. Cheap enough to call after every tick. */
  check(): Condition | undefined {
    const ended = this.#outcomes.length;
    if (ended === this.#counted) return undefined;
    this.#counted = ended;
    const counts = requestCounts(this.#outcomes);
    const met = this.#onCounts.find((condition) => evaluate(condition, counts).holds);
    if (met || this.#onSummary.length === 0 || ended < this.#summarized * GROWTH) return met;
    this.#summarized = ended;
    const summary = this.#summarize();
    return this.#onSummary.find((condition) => evaluate(condition, summary).holds);
  }
}
