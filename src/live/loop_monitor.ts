import process from "node:process";
import { Histogram } from "../engine/histogram.ts";

const LOOP_SAMPLE_MS = 50;

/** Measures how long events wait for this process, which is the error in every time it records. */
export class LoopMonitor {
  readonly delayUs = new Histogram();
  #startMs = performance.now();
  #startCpu = process.cpuUsage();
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** The share of one core that the process has used since the start. */
  get cpuShare(): number {
    const { user, system } = process.cpuUsage(this.#startCpu);
    return (user + system) / 1000 / (performance.now() - this.#startMs);
  }

  start(): void {
    this.#startMs = performance.now();
    this.#startCpu = process.cpuUsage();
    this.#sample(this.#startMs);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  readonly #sample = (dueMs: number): void => {
    const nowMs = performance.now();
    // A long stall counts for every sample that it kept from being taken.
    for (let lateMs = Math.max(0, nowMs - dueMs); lateMs >= 0; lateMs -= LOOP_SAMPLE_MS) {
      this.delayUs.add(lateMs * 1000);
    }
    this.#timer = setTimeout(this.#sample, LOOP_SAMPLE_MS, nowMs + LOOP_SAMPLE_MS);
  };
}
