// The causes that a run's `failures` can have, so that a gate on any other is refused.

const CAUSES = [
  "timeout",
  "connection",
  "cut stream",
  "error event",
  "malformed event",
  "line too long",
  "aborted by server",
  "no reply recorded",
  "longer than --max-model-len",
  "larger than the KV cache",
];

/** For a message. */
export const CAUSE_EXAMPLES: readonly string[] = [...CAUSES, "http 429", "http 503"];

export function isCause(text: string): boolean {
  return CAUSES.includes(text) || /^http [1-5]\d\d$/.test(text);
}
