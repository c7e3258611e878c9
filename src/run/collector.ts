// On a machine with memory to spare, Bun lets short-lived garbage grow to twice the size of a
// trace's columns before it collects. Asking now and then costs almost no time.

const EVERY_MS = 250;

/** Returns a function to call often during a long computation. */
export function garbageCollector(): () => void {
  const bun = (globalThis as { Bun?: { gc(blocking: boolean): void } }).Bun;
  let dueMs = performance.now() + 4 * EVERY_MS;
  return () => {
    if (performance.now() < dueMs) return;
    bun?.gc(false);
    dueMs = performance.now() + EVERY_MS;
  };
}
