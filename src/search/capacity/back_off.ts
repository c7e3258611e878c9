// How far to lower a load at which requests were turned away. A cap on the requests in flight loses
// some to chance long before it is full on average, so taking off just the share lost is not enough.

/** A server that fails nearly everything says little of what it would take. */
const LEAST_FACTOR = 0.2;
const STEP = 0.98;

/** Erlang's loss formula: the share of random arrivals that find every slot taken. */
function lossOf(slots: number, offered: number): number {
  let loss = 1;
  for (let slot = 1; slot <= slots; slot++) loss = offered * loss / (slot + offered * loss);
  return loss;
}

/**
 * The share of a load at which a server that lost `lost` of it would lose under `allowed`.
 * @param offered The requests that would have been in flight, had none been lost.
 */
export function backOffFactor(offered: number, lost: number, allowed: number): number {
  let slots = 1;
  while (slots < 2 * offered + 10 && lossOf(slots + 1, offered) >= lost) slots++;
  let factor = 0.9;
  while (factor > LEAST_FACTOR && lossOf(slots, offered * factor) > allowed / 2) factor *= STEP;
  return factor;
}
