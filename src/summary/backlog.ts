// Tells a growing queue from a steady one.
//
// A steady queue may be long at times, but it keeps emptying. So the test looks at the floor of the
// backlog, which a burst does not move, and compares the end of the run with its second fifth.
import type { Outcomes } from "../engine/outcomes.ts";
import type { Timings } from "../engine/timings.ts";
import { BLANK } from "../trace/record.ts";
import { spreadOf } from "./figures.ts";
import { type HealthCheck, healthCheck } from "./health.ts";

const BINS = 1024;
const FLOOR_PERCENTILE = 10;
/** A rise counts from this share of the requests that came meanwhile, and this many requests. */
const LEAST_SHARE = 0.01;
const LEAST_REQUESTS = 5;
/** Steady growth from nothing would multiply the floor by almost four. */
const LEAST_FACTOR = 1.5;

/** How many requests were waiting for a first token at each time, in constant memory. */
export class Backlog {
  /** By bin: the requests that fell due, and those that stopped waiting. */
  readonly #came = new Float64Array(BINS);
  readonly #left = new Float64Array(BINS);
  /** Those that stopped waiting after the last bin, as times. They are few but in an overload. */
  readonly #laterUs: number[] = [];
  #binUs = 1;
  /** The last start of a session. */
  #windowUs = 0;
  /** How long the first to fall due waited, with no queue before it. */
  #opening = { dueUs: Infinity, waitUs: 0 };

  static of(outcomes: Outcomes): Backlog {
    const backlog = new Backlog();
    for (let row = 0; row < outcomes.length; row++) {
      backlog.addRow(outcomes, row, outcomes.round.get(row) === 0);
    }
    return backlog;
  }

  /** A request that the client holds back is waiting too. */
  addRow({ sentUs, lagUs, ttftUs, e2eUs }: Timings, row: number, opensSession: boolean): void {
    const atUs = sentUs.get(row);
    if (atUs === BLANK) return;
    const firstUs = ttftUs.get(row);
    const untilUs = atUs + (firstUs === BLANK ? e2eUs.get(row) : firstUs);
    const dueUs = Math.max(0, atUs - lagUs.get(row));
    if (opensSession && dueUs > this.#windowUs) this.#windowUs = dueUs;
    const opening = this.#opening;
    if (dueUs < opening.dueUs || (dueUs === opening.dueUs && untilUs - dueUs < opening.waitUs)) {
      this.#opening = { dueUs, waitUs: untilUs - dueUs };
    }
    while (dueUs > this.#binUs * (BINS - 1)) this.#widen();
    this.#came[Math.ceil(dueUs / this.#binUs)]++;
    this.#leave(untilUs);
  }

  /** Whether requests piled up while sessions were starting. */
  check(): HealthCheck {
    const { dueUs: startUs, waitUs } = this.#opening;
    const spanUs = this.#windowUs - startUs;
    // Until the first requests have had their tokens, even an idle server's backlog rises.
    if (!(spanUs > 5 * waitUs)) return healthCheck("queue_growth", NO_FLOORS, false, false);
    const binAt = (share: number): number => Math.floor((startUs + share * spanUs) / this.#binUs);
    const waiting = new Float64Array(BINS);
    for (let at = 0; at < BINS; at++) {
      waiting[at] = (waiting[at - 1] ?? 0) + this.#came[at] - this.#left[at];
    }
    const [early, late] = [0.2, 0.8].map((share) => {
      const samples = waiting.slice(binAt(share), binAt(share + 0.2) + 1);
      return Math.round(spreadOf(samples).percentile(FLOOR_PERCENTILE));
    });
    const came = this.#came.subarray(binAt(0.2), binAt(0.8)).reduce((sum, count) => sum + count, 0);
    const isGrowing = late - early >= Math.max(LEAST_REQUESTS, LEAST_SHARE * came) &&
      late >= LEAST_FACTOR * early;
    return healthCheck(
      "queue_growth",
      { early_waiting: early, late_waiting: late },
      isGrowing && `the requests waiting for a first token grew from ${early} to ${late}, so the ` +
          "server does not keep up, and latencies would rise further in a longer run",
    );
  }

  #leave(us: number): void {
    const bin = Math.ceil(us / this.#binUs);
    if (bin < BINS) this.#left[bin]++;
    else this.#laterUs.push(us);
  }

  #widen(): void {
    for (const bins of [this.#came, this.#left]) {
      for (let at = 1; at < BINS; at++) bins[at] = (bins[2 * at - 1] ?? 0) + (bins[2 * at] ?? 0);
    }
    this.#binUs *= 2;
    for (const us of this.#laterUs.splice(0)) this.#leave(us);
  }
}

const NO_FLOORS = { early_waiting: null, late_waiting: null };
