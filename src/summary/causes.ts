// The causes that a run's `failures` can have, so that a gate on any other is refused.
import { REJECTIONS } from "../sim/fleet/rejections.ts";
import { TOO_LARGE, TOO_LONG } from "../sim/instance.ts";

const CAUSES: readonly string[] = [
  "timeout",
  "connection",
  "cut stream",
  "error event",
  "malformed event",
  "line too long",
  "aborted by server",
  "no reply recorded",
  "compressed answer",
  TOO_LONG,
  TOO_LARGE,
  ...Object.values(REJECTIONS),
];

/** For a message. */
export const CAUSE_EXAMPLES: readonly string[] = [...CAUSES, "http 429", "http 503"];

export function isCause(text: string): boolean {
  return CAUSES.includes(text) || /^http [1-5]\d\d$/.test(text);
}
