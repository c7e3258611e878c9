// Real time in microseconds, and an alarm far more precise than `setTimeout` alone.

/** How late a timer may fire on an idle machine: Deno's run a whole millisecond behind Bun's. */
const TIMER_MARGIN_US = "Bun" in globalThis ? 250 : 1500;
/** The longest that a byte from a server goes unnoticed while the alarm is near. */
const NAP_US = 200;
/** The kernel may stretch a nap by about this. */
const NAP_MARGIN_US = 100;
const LONGEST_SLEEP_MS = 3_600_000;
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** A monotonic clock that starts at zero, with one alarm. */
export class RealClock {
  #zeroMs = performance.now();
  readonly #onAlarm: () => void;
  #alarmUs = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #polling = false;

  constructor(onAlarm: () => void) {
    this.#onAlarm = onAlarm;
  }

  /** The Unix time of this clock's zero. */
  get epochUs(): number {
    return Math.round((performance.timeOrigin + this.#zeroMs) * 1000);
  }

  /** Makes the present the clock's zero. */
  reset(): void {
    this.#zeroMs = performance.now();
  }

  nowUs(): number {
    return Math.floor((performance.now() - this.#zeroMs) * 1000);
  }

  /** Moves the alarm; Infinity turns it off. It never rings early, or from within this call. */
  setAlarm(timeUs: number): void {
    if (timeUs === this.#alarmUs) return;
    this.#alarmUs = timeUs;
    this.#wait();
  }

  #wait(): void {
    clearTimeout(this.#timer);
    if (this.#alarmUs === Infinity || this.#polling) return;
    const sleepMs = Math.floor((this.#alarmUs - this.nowUs() - TIMER_MARGIN_US) / 1000);
    if (sleepMs >= 1) this.#timer = setTimeout(this.#check, Math.min(sleepMs, LONGEST_SLEEP_MS));
    else {
      this.#polling = true;
      setImmediate(this.#check);
    }
  }

  // Timers count whole milliseconds. The rest is passed in naps, with the sockets read between
  // them, which costs a small part of the CPU that spinning would.
  readonly #check = (): void => {
    this.#polling = false;
    const leftUs = this.#alarmUs - this.nowUs();
    if (leftUs <= 0) {
      this.#alarmUs = Infinity;
      return this.#onAlarm();
    }
    if (leftUs > NAP_MARGIN_US && leftUs < 1000 + TIMER_MARGIN_US) {
      Atomics.wait(NEVER_NOTIFIED, 0, 0, Math.min(NAP_US, leftUs - NAP_MARGIN_US) / 1000);
    }
    this.#wait();
  };
}
