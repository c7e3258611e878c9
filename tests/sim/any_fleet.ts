// Small fleets with any of the optional parts, for property tests.
import fc from "fast-check";
import { traceOf } from "../helpers.ts";

const int = (min, max) => fc.integer({ min, max });
const from = fc.constantFrom;
const sometimes = (arbitrary, otherwise) => fc.oneof(fc.constant(otherwise), arbitrary);
const factsOf = (gpuBlockBytes) => ({ gpuBlockBytes, tp: 1, gpus: 1, caveats: [] });
const anySpan = fc.record({ kind: from("window", "chunk"), tokens: int(1, 30) });
const weight = from(0, 0, 1, 2, 3);

/** For each part, its choices, and the options that those make of a plain simulator's. */
export const PARTS = {
  rules: [
    fc.record({
      reservesWholePrompt: fc.boolean(),
      uncapsLonePrefill: fc.boolean(),
      prefixCaching: from(true, true, true, false),
      scheduler: from("fcfs", "priority-fcfs", "sjf"),
    }),
    (rules) => rules,
  ],
  layers: [
    fc.record({
      kept: sometimes(anySpan, undefined),
      attended: sometimes(anySpan, undefined),
      weight: from(0.25, 1, 2.5),
      keepsAll: from(true, true, false),
      stateBlocks: from(0, 0, 1, 3),
      hitBlocks: from(1, 1, 3),
    }),
    ({ kept, attended, weight, keepsAll, stateBlocks, hitBlocks }, { latency, blockTokens }) => ({
      cacheLayout: {
        keepsAll: keepsAll || !kept,
        local: kept && { ...kept, weight },
        stateBlocks,
        hitTokens: hitBlocks * blockTokens,
      },
      latency: {
        ...latency,
        local: attended && { ...attended, perContextTokenUs: 7, attentionWeight: 2, fullWeight: 1 },
      },
    }),
  ],
  speculation: [
    fc.tuple(int(1, 4), int(0, 8)),
    ([drafts, eighths], { latency, maxBatchedTokens }) => ({
      speculation: { drafts, acceptanceLength: 1 + drafts * eighths / 8 },
      maxBatchedTokens: Math.max(maxBatchedTokens, 1 + drafts),
      latency: { ...latency, drafts },
    }),
  ],
  ranks: [
    fc.tuple(int(2, 3), from(true, true, false)),
    ([ranks, areJoint], { latency }) => {
      const joint = { perStepUs: 100, perTokenUs: 3, rampUs: 200, rampShare: 0.25 };
      return { ranks, latency: areJoint ? { ...latency, joint } : latency };
    },
  ],
  offload: [
    fc.record({ blocks: int(5, 400), bytesPerUs: from(0.5, 20), promptOnly: fc.boolean() }),
    ({ blocks, ...offload }, { blockTokens }) => ({
      offload: { ...offload, bytes: blocks * 1024 },
      prefixCaching: true,
      kvBlocks: Math.ceil(110 / blockTokens),
    }),
  ],
  pools: [
    fc.record({
      prefillers: int(1, 2),
      shared: from(0, 0, 1, 2),
      decider: from("always", "always", "prefix-threshold", "never"),
      thresholdTokens: int(0, 20),
      bytesPerUs: from(2, 100),
      baseLatencyUs: from(0, 50, 1000),
      contention: fc.boolean(),
      prefill: fc.record({ kvBlocks: int(20, 100), facts: from(512, 1024, 2048).map(factsOf) }),
    }),
    (pools, { instances }) => ({
      pools,
      instances: Math.max(instances, pools.shared) + pools.prefillers,
    }),
  ],
  scorers: [
    fc.tuple(
      int(0, 4),
      sometimes(from(1000, 7300, 230_000), undefined),
      from("weighted", "weighted", "weighted", "least-loaded"),
      fc.record({
        prefixCache: weight,
        queueDepth: weight,
        kvUtilization: weight,
        prefixAffinity: weight,
        noHitLru: weight,
        loadBalance: weight,
        activeRequests: weight,
        runningRequests: weight,
        loadAware: weight,
        vllmDp: weight,
      }, { requiredKeys: ["prefixCache", "queueDepth", "kvUtilization"] }),
    ),
    ([more, scrapeUs, policy, weights], { instances }) => {
      return { instances: instances + more, scrapeUs, routing: { policy, weights } };
    },
  ],
  gateway: [
    fc.record({
      admission: fc.oneof(
        { arbitrary: fc.constant("always-admit"), weight: 2 },
        from("token-bucket", "tier-shed", "gaie-legacy"),
      ),
      bucketTokens: int(50, 300),
      refillPerSec: int(100, 5000),
      queueThreshold: from(0.2, 1),
      kvThreshold: from(0.05, 0.5),
      delayUs: from(0, 0, 300),
      flowControl: fc.option(
        fc.record({
          detector: from("utilization", "concurrency", "concurrency", "never"),
          maxConcurrency: int(1, 2),
          order: from("priority", "slo-deadline", "fifo"),
          targets: fc.constant([{ sloClass: "batch", ttftUs: 9000 }]),
          fairness: from("global-strict", "round-robin"),
          bandCapacity: sometimes(int(1, 4), Infinity),
          queueCapacity: sometimes(int(1, 4), Infinity),
          ttlUs: sometimes(int(1, 30_000), Infinity),
          tickUs: from(1000, 700),
          usageLimit: from(1, 1, 0.4),
          sheds: fc.boolean(),
          evicts: from(false, false, true),
        }),
        { nil: undefined },
      ),
    }),
    (gateway) => ({ gateway }),
  ],
};

/** A trace with tenants, and options with the named parts, which may be an arbitrary too. */
export function anyFleet(anyTrace, anyOptions, parts) {
  const choices = fc.record(
    Object.fromEntries(Object.entries(PARTS).map(([k, [any]]) => [k, any])),
  );
  const names = Array.isArray(parts) ? fc.constant(parts) : parts;
  return fc.tuple(anyTrace, anyOptions, names, choices).map(([trace, options, names, chosen]) => {
    const simulator = Object.keys(PARTS).filter((name) => names.includes(name)).reduce(
      (soFar, name) => ({ ...soFar, ...PARTS[name][1](chosen[name], soFar) }),
      { ...options.simulator, facts: factsOf(1024) },
    );
    const rows = Array.from({ length: trace.table.length }, (_, row) => ({
      ...trace.table.record(row),
      tenantId: ["b", "a", "c", "a", ""][row % 5],
      sloTargetUs: row % 3 * 4000,
    }));
    return [traceOf(rows, trace.header), { ...options, simulator }];
  });
}
