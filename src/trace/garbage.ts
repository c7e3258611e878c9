// On a machine with memory to spare, Bun lets short-lived garbage grow to twice the size of a trace's
// columns before it collects. Other runtimes cannot be asked to.

const bun = (globalThis as { Bun?: { gc(blocking: boolean): void } }).Bun;

/**
 * Returns a function to tell of work as it is done, which waits for a collection after each `step` of
 * it, from the fourth on. Later steps are longer, so that the time spent grows only with the work.
 */
export function collectorEvery(step: number): (work: number) => void {
  let done = 0;
  let due = 4 * step;
  return (work) => {
    if ((done += work) < due) return;
    bun?.gc(true);
    due = done + Math.max(step, done / 64);
  };
}
