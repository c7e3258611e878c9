// What the shards of a run must add up to.

/** The counts of a summary, which do not depend on how fast anything ran. */
export function totalsOf(summary) {
  const isCount = ([key]) => /_requests$|^total_|^still_|^dropped_/.test(key);
  const { total, completed, cancelled, interrupted } = summary.sessions;
  return {
    ...Object.fromEntries(Object.entries(summary).filter(isCount)),
    sessions: { total, completed, cancelled, interrupted },
  };
}

/** The requests that `replay serve` has answered, and their tokens. */
export async function served(url) {
  const metrics = await (await fetch(`${url}/metrics`)).text();
  const sum = (name) =>
    [...metrics.matchAll(new RegExp(`^vllm:${name}_total\\S* (\\S+)$`, "gm"))]
      .reduce((total, [, value]) => total + Number(value), 0);
  return [sum("request_success"), sum("prompt_tokens"), sum("generation_tokens")];
}
