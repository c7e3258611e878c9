// Makes up a trace of users who each send a request, wait for its reply, think, and send the next.
import { makeHeader } from "../trace/header.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import { Prng } from "./prng.ts";
import { distributionSampler } from "./sampler.ts";
import { NOMINAL_TOKEN_US, type SyntheticOptions } from "./synthetic.ts";

export interface UsersOptions extends Omit<SyntheticOptions, "rate" | "arrival" | "rounds"> {
  readonly users: number;
}

/** Each user is a session without history. Requests are dealt out, and numbered, in turn. */
export function synthesizeUsers(options: UsersOptions): Trace {
  const { seed, users, prefixTokens } = options;
  const table = new TraceTable("the generated workload");
  const [prompts, outputs, thinkTimes] = [
    options.promptTokens,
    options.outputTokens,
    options.thinkTimeUs,
  ].map(distributionSampler);
  const stream = { prng: Prng.stream(seed, "generated users") };
  const endsUs: number[] = [];
  for (let row = 0; row < options.requests; row++) {
    const user = row % users;
    const round = Math.floor(row / users);
    const outputTokens = outputs.sample(round, stream);
    const thinkTimeUs = round > 0 ? thinkTimes.sample(round, stream) : undefined;
    const arrivalUs = round > 0 ? endsUs[user] + thinkTimeUs! : 0;
    endsUs[user] = arrivalUs + outputTokens * NOMINAL_TOKEN_US;
    table.append({
      sessionId: `user${user}`,
      round,
      prefixGroup: prefixTokens > 0 ? "shared" : "",
      prefixTokens,
      inputTokens: prompts.sample(round, stream),
      outputTokens,
      thinkTimeUs,
      arrivalUs,
    });
  }
  return makeTrace(makeHeader({ workload_seed: seed }), table);
}
