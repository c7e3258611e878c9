import process from "node:process";
import { writeTrace } from "../../src/cli/trace_output.ts";
import { synthesize } from "../../src/workload/synthetic.ts";

/** Five-round chats on a shared 512-token prefix, three sessions a second. */
export function chats(requests) {
  return synthesize({
    seed: 1,
    rate: 3,
    arrival: { kind: "poisson" },
    requests,
    rounds: 5,
    prefixTokens: 512,
    promptTokens: { kind: "uniform", min: 64, max: 512 },
    outputTokens: { kind: "uniform", min: 64, max: 448 },
    thinkTimeUs: { kind: "constant", value: 500_000 },
  });
}

// As a script it writes a trace. A child's peak memory counts its parent's, which must stay small.
if (import.meta.main) writeTrace(process.argv[3], chats(Number(process.argv[2])));
