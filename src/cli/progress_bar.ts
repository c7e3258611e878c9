import type { Engine } from "../engine/engine.ts";
import { isTerminal, showStatus, STDERR } from "./stdio.ts";
import { showNumber } from "./text_table.ts";

/** A run that ends sooner shows nothing. */
const QUIET_MS = 300;
const WIDTH = 24;

/** A bar for a share from 0 to 1, with its percentage. */
export function barText(share: number, width = WIDTH): string {
  const filled = Math.round(Math.min(1, share) * width);
  return `${"█".repeat(filled)}${"░".repeat(width - filled)} ${Math.floor(share * 100)} %`;
}

/** Returns a function that shows how far a simulated run has come. Call this before it starts. */
export function progressBar(engine: Engine): () => void {
  if (!isTerminal(STDERR)) return () => {};
  const startMs = performance.now();
  const total = engine.spawner.requestsToCome();
  const { horizonUs = Infinity } = engine.scenario;
  return () => {
    if (performance.now() - startMs < QUIET_MS) return;
    const ended = engine.outcomes.length;
    const bar = barText(Math.max(ended / total, engine.nowUs / horizonUs));
    const seconds = Math.floor(engine.nowUs / 1e6);
    showStatus(`${bar}  ${showNumber(ended)} requests, ${showNumber(seconds)} s simulated`);
  };
}
