import { rounded } from "../../summary/figures.ts";
import { type HealthCheck, healthCheck } from "../../summary/health.ts";
import type { Subject } from "./subject.ts";

/** Tells a run when any of its writers is behind, and keeps count of the time so lost. */
export class Backpressure {
  readonly #subject: Subject;
  readonly #behind = new Set<string>();
  readonly #everBehind = new Set<string>();
  #sinceUs: number | undefined;
  #heldUs = 0;
  #holds = 0;

  constructor(subject: Subject) {
    this.#subject = subject;
  }

  get blocked(): boolean {
    return this.#behind.size > 0;
  }

  set(writer: string, isBehind: boolean): void {
    const wasBlocked = this.blocked;
    const { engine } = this.#subject;
    // A run that has stopped has nothing left to hold back.
    const holdsBack = isBehind && engine?.stopReason === undefined && !engine?.finished;
    if (isBehind) this.#behind.add(writer);
    else this.#behind.delete(writer);
    if (holdsBack) this.#everBehind.add(writer);
    if (this.blocked === wasBlocked) return;
    this.#heldUs = this.#totalUs();
    this.#sinceUs = holdsBack ? this.#subject.nowUs() : undefined;
    if (holdsBack) this.#holds++;
    this.#subject.onBackpressure?.(this.blocked);
  }

  check(): HealthCheck {
    const heldMs = rounded(this.#totalUs() / 1000, 1);
    return healthCheck(
      "backpressure",
      { holds: this.#holds, held_ms: heldMs },
      this.#holds > 0 && `writing the ${[...this.#everBehind].join(" and ")} fell behind, which ` +
          `held new requests back for ${heldMs} ms; write to a faster disk`,
    );
  }

  #totalUs(): number {
    return this.#heldUs + (this.#sinceUs === undefined ? 0 : this.#subject.nowUs() - this.#sinceUs);
  }
}
