// Small traces and runs for tests, and seeded generators of them.
import assert from "node:assert/strict";
import fc from "fast-check";
import { DEFAULT_SCENARIO } from "../src/engine/scenario.ts";
import { simulatorConfig } from "../src/sim/config.ts";
import { Simulation } from "../src/sim/simulation.ts";
import { makeHeader } from "../src/trace/header.ts";
import { readTrace } from "../src/trace/load.ts";
import { parentsCell } from "../src/trace/sessions.ts";
import { TraceTable } from "../src/trace/table.ts";
import { makeTrace } from "../src/trace/trace.ts";
import { Workload } from "../src/workload/workload.ts";

/** Every step takes 1 ms and nothing else takes any time, so n tokens take n ms. */
export const FLAT_LATENCY = {
  perStepUs: 1000,
  perRequestUs: 0,
  perPromptTokenUs: 0,
  perAttentionUs: 0,
  perDecodeUs: 0,
  perContextTokenUs: 0,
  kneeTokens: 0,
  perExcessTokenUs: 0,
  rampUs: 0,
  rampShare: 1,
  attendsTo: "computed",
  joinUs: 0,
  finishUs: 0,
  perOutputTokenUs: 0,
};

export function traceOf(records, header = {}) {
  const table = new TraceTable("test");
  for (const record of records) table.append({ inputTokens: 10, outputTokens: 5, ...record });
  return makeTrace(makeHeader(header), table);
}

/** The rounds of one session, all arriving at `arrivalUs`. */
export function chat(sessionId, rounds, fields = {}) {
  return Array.from({ length: rounds }, (_, round) => ({ sessionId, round, ...fields }));
}

/** Reads text or bytes as a trace, in chunks of `chunkBytes`, and collects the warnings. */
export async function parse(content, { chunkBytes = 1 << 16, ...options } = {}) {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
  }
  const warnings = [];
  const trace = await readTrace(chunks(), "t.csv", { warn: (w) => warnings.push(w), ...options });
  return { ...trace, warnings, records: recordsOf(trace) };
}

export function recordsOf({ table }) {
  return Array.from({ length: table.length }, (_, row) => table.record(row));
}

/** A simulation on the flat latency model that keeps its requests and events. It has not run. */
export function prepare(trace, { sessions, scenario, simulator } = {}) {
  const config = simulatorConfig({ latency: FLAT_LATENCY, asyncScheduling: false, ...simulator });
  const workload = new Workload(Array.isArray(trace) ? traceOf(trace) : trace, sessions);
  const simulation = new Simulation(workload, { ...DEFAULT_SCENARIO, ...scenario }, config);
  return { simulation, engine: simulation.engine, ...listenTo(simulation.engine) };
}

export function listenTo(engine) {
  const requests = [];
  const events = [];
  engine.observe({
    onRequest(type, request, us) {
      events.push({ type, request, us, state: request.session.state });
      if (type === "end") requests.push(request);
    },
    onSession: (type, session, us) => events.push({ type, session, us, state: session.state }),
  });
  return { requests, events };
}

/** Runs to the end. `requests` are by id. */
export function simulate(trace, options) {
  const run = prepare(trace, options);
  run.simulation.run();
  run.requests.sort((a, b) => a.id - b.id);
  return run;
}

/** The same keys throughout, with percentiles within a share of each other and all else equal. */
export function assertNear(found, wanted, share, key = "") {
  if (typeof wanted === "object" && wanted !== null) {
    assert.deepEqual(Object.keys(found).sort(), Object.keys(wanted).sort(), key);
    for (const name in wanted) assertNear(found[name], wanted[name], share, name);
  } else if (/p\d\d_/.test(key) && wanted !== null) {
    assert.ok(Math.abs(found - wanted) <= share * wanted + 0.001, `${key}: ${found}, ${wanted}`);
  } else assert.equal(found, wanted, key);
}

const int = (min, max) => fc.integer({ min, max });
const sometimes = (arbitrary, otherwise) => fc.oneof(fc.constant(otherwise), arbitrary);

const anyRound = fc.record({
  gapUs: sometimes(int(0, 30_000), 0),
  inputTokens: int(0, 40),
  outputTokens: int(0, 30),
  thinkTimeUs: sometimes(int(0, 20_000), 0),
  timeoutUs: fc.oneof({ arbitrary: fc.constant(0), weight: 5 }, int(1, 60_000)),
  sloClass: fc.constantFrom("", "critical", "batch"),
  historyTokens: sometimes(int(0, 60), -1),
  parentPicks: fc.array(fc.nat(), { maxLength: 3 }),
  hashes: sometimes(fc.array(int(1, 2), { maxLength: 5 }), []),
});

const anySession = fc.record({
  startUs: sometimes(int(0, 100_000), 0),
  group: fc.constantFrom("", "a", "b"),
  prefixTokens: int(1, 30),
  branches: fc.boolean(),
  isLone: fc.boolean(),
  rounds: fc.array(anyRound, { minLength: 1, maxLength: 4 }),
});

/** Small traces with everything in them: groups, hashes, history, graphs, classes and deadlines. */
export const anyTrace = fc.tuple(
  fc.array(anySession, { minLength: 1, maxLength: 12, size: "max" }),
  fc.constantFrom("accumulate", "accumulate", undefined),
).map(([sessions, growth]) => {
  const records = sessions.flatMap((session, index) => {
    let arrivalUs = session.startUs;
    return session.rounds.map(({ gapUs, timeoutUs, parentPicks, hashes, ...fields }, round) => {
      const parents = [...new Set(parentPicks.map((pick) => pick % round))];
      const isNode = session.branches && round > 0;
      arrivalUs += gapUs;
      return {
        ...fields,
        sessionId: session.isLone && session.rounds.length === 1 ? "" : `s${index}`,
        round,
        arrivalUs,
        deadlineUs: timeoutUs && arrivalUs + timeoutUs,
        prefixGroup: session.group,
        prefixTokens: session.group ? session.prefixTokens : 0,
        parents: isNode ? parentsCell(parents, round) : "",
        historyParent: isNode ? parents[0] ?? -1 : -1,
        hashIds: hashes.join(" "),
        hashBlockTokens: hashes.length > 0 ? 8 : -1,
      };
    });
  });
  return traceOf(records, growth ? { session_context_growth: growth } : {});
});

/** Options for {@link prepare}: tiny caches and budgets, so that every limit is met. */
export const anyOptions = fc.record({
  sessions: fc.record({
    mode: fc.constantFrom("fixed", "closed-loop"),
    cancelOnFailure: fc.boolean(),
    contextGrowth: fc.constantFrom(undefined, undefined, "infer"),
  }),
  scenario: fc.record({
    seed: fc.nat(),
    traffic: fc.oneof(
      fc.record({ kind: fc.constant("recorded"), speed: fc.constantFrom(1, 1, 3) }),
      fc.constant({ kind: "rate", rate: 200, arrival: { kind: "poisson" } }),
      fc.record({ kind: fc.constant("concurrent"), sessions: int(1, 6), rampupUs: int(0, 50_000) }),
    ),
    numSessions: sometimes(int(1, 25), undefined),
    horizonUs: fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, int(1, 200_000)),
    maxSessions: sometimes(int(1, 8), 1000),
    maxEvents: sometimes(int(1, 12), 1000),
  }),
  simulator: fc.record({
    maxNumSeqs: sometimes(int(1, 6), 64),
    maxBatchedTokens: sometimes(int(1, 40), 256),
    longPrefillTokens: sometimes(int(1, 20), 0),
    blockTokens: fc.constantFrom(1, 2, 4, 4, 7, 16),
    kvBlocks: fc.oneof(int(4, 60), int(20, 200)),
    maxModelLength: sometimes(int(40, 200), 10_000),
    scheduler: fc.constantFrom("fcfs", "priority-fcfs"),
    asyncScheduling: fc.boolean(),
    instances: fc.constantFrom(1, 1, 2, 3),
    routing: fc.record({
      policy: fc.constantFrom("round-robin", "least-loaded", "session-affinity", "weighted"),
      weights: fc.constant({ prefixCache: 2, queueDepth: 1, kvUtilization: 1 }),
    }),
    latency: fc.oneof(
      fc.constant(FLAT_LATENCY),
      fc.constant({
        ...FLAT_LATENCY,
        perRequestUs: 7.3,
        perPromptTokenUs: 21.5,
        perAttentionUs: 0.11,
        perDecodeUs: 13,
        perContextTokenUs: 0.9,
        kneeTokens: 3.5,
        perExcessTokenUs: 17,
        rampUs: 400,
        rampShare: 0.25,
        joinUs: 700,
        finishUs: 90,
        perOutputTokenUs: 4,
      }),
    ),
  }),
});
