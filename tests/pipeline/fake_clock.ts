/** A clock that moves only when told to. */
export class FakeClock {
  #nowMs = 0;
  #timers = [];
  /** How many callbacks have run. */
  fired = 0;

  get pending() {
    return this.#timers.length;
  }

  nowMs() {
    return this.#nowMs;
  }

  after(delayMs, callback) {
    const timer = { atMs: this.#nowMs + Math.max(0, delayMs), callback };
    this.#timers.push(timer);
    return () => void (this.#timers = this.#timers.filter((other) => other !== timer));
  }

  /** Lets time pass inside a callback, as slow code would. */
  spend(ms) {
    this.#nowMs += ms;
  }

  /** Runs what falls due in the next `ms`, but no more than `limit` callbacks. */
  async advance(ms = 0, limit = 100_000) {
    const endMs = this.#nowMs + ms;
    for (let left = limit; left > 0; left--) {
      for (let hops = 0; hops < 50; hops++) await null;
      const [timer] = this.#timers.sort((a, b) => a.atMs - b.atMs);
      if (!timer || timer.atMs > Math.max(endMs, this.#nowMs)) {
        this.#nowMs = Math.max(endMs, this.#nowMs);
        return;
      }
      this.#timers.shift();
      this.#nowMs = Math.max(timer.atMs, this.#nowMs);
      this.fired++;
      timer.callback();
    }
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }
}
