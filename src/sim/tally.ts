/** What kept waiting requests out of a step. `pins` are blocks that a decoder has yet to read. */
export const HOLDS = { slots: 0, blocks: 1, budget: 2, pins: 3 } as const;
export type Hold = typeof HOLDS[keyof typeof HOLDS];

/** Where the time of a pool's requests went. Its instances all add to it. */
export class Tally {
  /** By {@link Hold}: the time that requests were held in a queue, summed over them. */
  readonly heldUs = new Float64Array(4);
  /** The time that others' prompts added to steps, summed over the requests that decoded in them. */
  interruptedUs = 0;
  /** The time from a preempted request's last token to its next. */
  preemptedUs = 0;
}
