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
