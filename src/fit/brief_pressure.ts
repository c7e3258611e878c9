// A cache that fills only at a trace's peak makes a few requests wait, which a robust loss takes
// for stalls. Yet they show where a heavier load will break the server, so they are counted apart.
import { isStreamed } from "./observed.ts";
import type { Prediction, Sample } from "./sample.ts";

/** A wait is long at this many times that on a server with room. */
const LONG = 2.5;
const FEWEST_EXPLAINED = 4;
/** The sizes to try, as shares of the peak, largest first. */
const SHARES = [1.1, 1.06, 1.04, 1.02, 1.01, 1, 0.98, 0.96, 0.93, 0.9, 0.85, 0.8];

/**
 * The largest cache that makes half or more of the requests wait that really did, and few others.
 * @param predict Simulates the fitted server with so many blocks, or with its own.
 */
export async function briefPressure(
  { requests, heldOut }: Sample,
  peakBlocks: number,
  predict: (kvBlocks?: number) => Promise<Prediction>,
): Promise<number | undefined> {
  const roomy = await predict();
  const hidden = new Set(heldOut);
  const positions = [...requests.keys()].filter((at) =>
    !hidden.has(at) && isStreamed(requests[at])
  );
  const waiting = (waitOf: (at: number) => number): Set<number> =>
    new Set(positions.filter((at) => !(waitOf(at) <= LONG * roomy.ttftUs[at])));
  const waited = waiting((at) => requests[at].ttftUs);
  if (waited.size < FEWEST_EXPLAINED) return undefined;
  for (const share of SHARES) {
    const kvBlocks = Math.ceil(peakBlocks * share);
    const { ttftUs } = await predict(kvBlocks);
    const wait = waiting((at) => ttftUs[at]);
    const explained = [...wait].filter((at) => waited.has(at)).length;
    if (explained < Math.max(FEWEST_EXPLAINED, waited.size / 2)) continue;
    return explained >= 2 * (wait.size - explained) ? kvBlocks : undefined;
  }
}
