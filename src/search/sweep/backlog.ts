// Tells a growing queue from a steady one.
//
// A steady queue may be long at times, but it keeps emptying. So the test looks at the floor of the
// backlog, which a burst does not move, and compares the end of the run with its second fifth.
import type { Outcomes } from "../../engine/outcomes.ts";
import { BLANK } from "../../trace/record.ts";
import { spreadOf } from "../../summary/figures.ts";

const SAMPLES_PER_FIFTH = 100;
const SAMPLES = 5 * SAMPLES_PER_FIFTH;
const FLOOR_PERCENTILE = 10;
/** A rise counts from this share of the requests that came meanwhile, and this many requests. */
const LEAST_SHARE = 0.01;
const LEAST_REQUESTS = 5;
/** Steady growth from nothing would multiply the floor by almost four. */
const LEAST_FACTOR = 1.5;

/** Whether requests that wait for a first token piled up while sessions were starting. */
export function isQueueGrowing(outcomes: Outcomes, windowUs: number): boolean {
  if (windowUs <= 0) return false;
  const sampleAt = (us: number): number => Math.min(SAMPLES, Math.ceil(us / windowUs * SAMPLES));
  const waiting = new Float64Array(SAMPLES + 1);
  let came = 0;
  for (let row = 0; row < outcomes.length; row++) {
    const sentUs = outcomes.sentUs.get(row);
    if (sentUs === BLANK) continue;
    // A request that the client holds back is waiting too.
    const dueUs = Math.max(0, sentUs - outcomes.lagUs.get(row));
    const ttftUs = outcomes.ttftUs.get(row);
    waiting[sampleAt(dueUs)]++;
    waiting[sampleAt(sentUs + (ttftUs === BLANK ? outcomes.e2eUs.get(row) : ttftUs))]--;
    if (dueUs >= windowUs * 0.2 && dueUs < windowUs * 0.8) came++;
  }
  for (let at = 1; at < SAMPLES; at++) waiting[at] += waiting[at - 1];
  const [early, late] = [1, 4].map((fifth) => {
    const samples = waiting.subarray(fifth * SAMPLES_PER_FIFTH, (fifth + 1) * SAMPLES_PER_FIFTH);
    return spreadOf(samples).percentile(FLOOR_PERCENTILE);
  });
  return late - early >= Math.max(LEAST_REQUESTS, LEAST_SHARE * came) &&
    late >= LEAST_FACTOR * early;
}
