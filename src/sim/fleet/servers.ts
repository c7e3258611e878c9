// The instances of a fleet, each advanced only when it is due or is about to be touched.
import { Heap } from "../../engine/heap.ts";
import type { Instance } from "../instance.ts";
import type { Sequence } from "../sequence.ts";
import type { Stepper } from "../stepper.ts";

export class Servers {
  readonly instances: readonly Instance[];
  /** By instance: the requests routed to it that have not left it. */
  readonly inFlight: Int32Array;
  /** By instance, if someone has asked for them: the least that its use of the cache can be. */
  kvFloors: Float64Array | undefined = undefined;
  /** No request is admitted or ends before this time. */
  wakeUs: number = Infinity;
  /** The time that the latest {@link step} reached. */
  steppedUs: number = -1;
  readonly #wakes = new Heap<Stepper>();
  /** A single stepper needs no order. */
  readonly #isAlone: boolean;

  constructor(instances: readonly Instance[]) {
    this.instances = instances;
    this.inFlight = new Int32Array(instances.length);
    instances.flatMap(({ steppers }) => steppers).forEach((stepper, order) => {
      this.#wakes.push(stepper, Infinity, order);
    });
    this.#isAlone = this.#wakes.size === 1;
  }

  /** The last time at which nothing more can happen, for one who acts at `nowUs`. */
  settledUs(nowUs: number): number {
    // At any one time, others act before the instances, except on what those did just then.
    return Math.max(nowUs - 1, this.steppedUs);
  }

  /**
   * Runs those that are due at `nowUs`, in order. Returns false if none was.
   * @param quietUs Nobody acts or looks until after this, unless a request leaves. A stepper that is
   *   alone then runs on without waking.
   */
  step(nowUs: number, quietUs: number): boolean {
    this.steppedUs = nowUs;
    if (this.wakeUs > nowUs) return false;
    do {
      const stepper: Stepper = this.#wakes.first;
      stepper.advance(this.#isAlone ? quietUs : nowUs);
      if (stepper.reachedUs > nowUs) this.steppedUs = stepper.reachedUs;
      this.#rewake(stepper);
    } while (this.wakeUs <= nowUs);
    return true;
  }

  /** An instance as it is for one who acts at `nowUs`. */
  at(instance: number, nowUs: number): Instance {
    const found = this.instances[instance];
    const untilUs = this.settledUs(nowUs);
    for (let at = 0; at < found.steppers.length; at++) {
      const stepper = found.steppers[at];
      // Only once, or an idle instance would start on the first of a cohort without the rest.
      if (untilUs <= stepper.caughtUpUs) continue;
      stepper.advance(untilUs);
      stepper.caughtUpUs = untilUs;
    }
    return found;
  }

  /** Hands a sequence to an instance, and says which rank took it. */
  submit(instance: number, sequence: Sequence, nowUs: number): number {
    const found = this.at(instance, nowUs);
    const rank = found.ranks.length === 1 ? 0 : found.pickRank();
    found.ranks[rank].submit(sequence);
    this.#rewake(found.stepperOf(rank));
    return rank;
  }

  /** Ends a sequence wherever it is, and frees its blocks. */
  drop(instance: number, rank: number, sequence: Sequence, nowUs: number): void {
    if (sequence.phase === "ended") return;
    const found = this.at(instance, nowUs);
    const stepper = found.stepperOf(rank);
    found.ranks[rank].drop(sequence);
    if (found.ranks[rank].batch.waiting.size > 0) stepper.retry(nowUs);
    this.#rewake(stepper);
  }

  #rewake(stepper: Stepper): void {
    const wakeUs = +stepper.wakeUs;
    if (this.#isAlone) this.wakeUs = wakeUs;
    else {
      this.#wakes.move(stepper, wakeUs);
      this.wakeUs = this.#wakes.firstKey;
    }
    if (this.kvFloors === undefined) return;
    const instance = this.instances[stepper.instance];
    if (onlyFillsAsleep(instance)) this.kvFloors[stepper.instance] = instance.kvUsage;
  }
}

/** Whether its use of the cache can only grow between two wakes, as it does without a window. */
export function onlyFillsAsleep({ config }: Instance): boolean {
  return config.cacheLayout?.local === undefined;
}
