/**
 * Asks the runtime to collect, where it can be asked. On a machine with memory to spare, Bun lets
 * short-lived garbage grow to twice the size of a trace's columns first.
 */
export function collectGarbage(): void {
  (globalThis as { Bun?: { gc(blocking: boolean): void } }).Bun?.gc(false);
}
