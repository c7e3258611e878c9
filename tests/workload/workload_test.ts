import assert from "node:assert/strict";
import { runRecord } from "../../src/engine/run_record.ts";
import { Workload } from "../../src/workload/workload.ts";
import { chat, simulate, traceOf } from "../helpers.ts";
import { tokensOf } from "../sim/oracle.ts";

const ACCUMULATE = { session_context_growth: "accumulate" };
const EPOCH_US = 1_780_000_000_000_000;

const promptsOf = (records, header, options) =>
  new Workload(traceOf(records, header), options).prompts;

/** How many leading tokens two slots have in common, replies included. */
function common(prompts, a, b, [passA, passB] = [0, 0]) {
  const [x, y] = [tokensOf(prompts.segments(a, passA)), tokensOf(prompts.segments(b, passB))];
  return [...x, NaN].findIndex((token, at) => token !== y[at]);
}

function thinkTimes(records, options) {
  const warnings = [];
  const all = { mode: "closed-loop", ...options };
  new Workload(traceOf(records), all, (warning) => warnings.push(warning));
  const { requests } = simulate(records, { sessions: all });
  return { waitsUs: requests.slice(1).map((request) => request.waitUs), warnings };
}

Deno.test("blueprints go by first appearance, with their rounds in order", () => {
  const workload = new Workload(traceOf([
    { sessionId: "b", round: 1, inputTokens: 21, arrivalUs: 90 },
    { inputTokens: 5, arrivalUs: 70 },
    { sessionId: "a", round: 0, inputTokens: 10, arrivalUs: 50 },
    { sessionId: "b", round: 0, inputTokens: 20, arrivalUs: 60 },
  ]));
  const shown = [0, 1, 2].map((at) => workload.blueprint(at)).map(({ id, rounds, firstSlot }) => {
    return [id, [...workload.prompts.promptTokens.subarray(firstSlot, firstSlot + rounds)]];
  });
  assert.deepEqual(shown, [["b", [20, 21]], ["", [5]], ["a", [10]]]);
  assert.deepEqual([...workload.startOrder], [2, 0, 1]);
});

Deno.test("accumulating, 10 in, 5 out and 10 new is 25, with the prefix only once", () => {
  assert.deepEqual([...promptsOf(chat("s", 3), ACCUMULATE).promptTokens], [10, 25, 40]);
  const prompts = promptsOf(chat("s", 2, { prefixGroup: "g", prefixTokens: 100 }), ACCUMULATE);
  assert.deepEqual([...prompts.promptTokens], [110, 125]);
  assert.equal(common(prompts, 0, 1), 115);
});

Deno.test("inferring, a whole prompt extends the previous round as far as its length allows", () => {
  const rows = [30, 50, 20].map((inputTokens, round) => ({ sessionId: "s", round, inputTokens }));
  const prompts = promptsOf(rows, {}, { contextGrowth: "infer" });
  assert.deepEqual([...prompts.promptTokens], [30, 50, 20]);
  assert.deepEqual([common(prompts, 0, 1), common(prompts, 1, 2)], [35, 20]);
  assert.equal(common(promptsOf(rows), 0, 1), 0);
});

Deno.test("the server's count replaces input_tokens only without a prefix group", () => {
  const grouped = { serverInputTokens: 99, prefixGroup: "g", prefixTokens: 7 };
  assert.deepEqual([...promptsOf([{ serverInputTokens: 12 }, grouped]).promptTokens], [12, 17]);
});

Deno.test("a row that records no output asks for one token", () => {
  assert.equal(promptsOf([{ outputTokens: 0 }]).outputTokens[0], 1);
});

Deno.test("prompts share as many blocks as their leading hash ids agree", () => {
  const prompts = promptsOf(
    [["1 2 3", 11], ["1 2 34", 12], ["1 9 3", 12], ["1 2 3", 10], ["1 2 34 5", 16], ["12", 4]]
      .map(([hashIds, inputTokens]) => ({ hashIds, inputTokens, hashBlockTokens: 4 })),
  );
  assert.deepEqual([1, 2, 3, 4, 5].map((slot) => common(prompts, 0, slot)), [8, 4, 10, 8, 0]);
  assert.equal(common(prompts, 1, 4), 12);
});

Deno.test("two children of one parent share its history and nothing after it", () => {
  const prompts = promptsOf(
    chat("s", 3).map((row) => row.round === 0 ? row : { ...row, parents: "0" }),
    ACCUMULATE,
  );
  assert.equal(common(prompts, 1, 2), 15);
});

Deno.test("a later pass has fresh content, but for prefix groups", () => {
  const prompts = promptsOf([{ prefixGroup: "g", prefixTokens: 8 }, {
    hashIds: "1",
    hashBlockTokens: 8,
  }]);
  assert.deepEqual([common(prompts, 0, 0, [0, 1]), common(prompts, 1, 1, [0, 1])], [8, 0]);
});

const OBSERVED = [
  { arrivalUs: 0, sendUs: EPOCH_US + 10, lastChunkUs: EPOCH_US + 4000 },
  { arrivalUs: 5000, sendUs: EPOCH_US + 5100, lastChunkUs: EPOCH_US + 9000, thinkTimeUs: 0 },
  { arrivalUs: 9500, sendUs: EPOCH_US + 9700, lastChunkUs: EPOCH_US + 30_000 },
  { arrivalUs: 20_000, sendUs: EPOCH_US + 20_010 },
  { arrivalUs: 26_000 },
].map((row, round) => ({ sessionId: "s", round, ...row }));

Deno.test("think time is the row's, else since the last chunk, else the arrival gap", () => {
  const { waitsUs, warnings } = thinkTimes(OBSERVED);
  assert.deepEqual(waitsUs, [0, 700, 0, 6000]);
  assert.match(warnings.join("\n"), /^1 rounds have no recorded think time.*service time[^\n]*$/);
});

Deno.test("flags replace, re-source or cap the trace's think times", () => {
  assert.deepEqual(thinkTimes(OBSERVED, { thinkTimeUs: 7 }), {
    waitsUs: [7, 7, 7, 7],
    warnings: [],
  });
  assert.deepEqual(
    thinkTimes(OBSERVED, { thinkTimeSource: "arrival-gap" }).waitsUs,
    [5000, 4500, 10_500, 6000],
  );
  assert.deepEqual(thinkTimes(OBSERVED, { maxThinkTimeUs: 900 }).waitsUs, [0, 700, 0, 900]);
});

Deno.test("a request starts at its send time where it has one, on the arrivals' clock", () => {
  const starts = simulate(OBSERVED).requests.map((request) => request.sentUs);
  assert.deepEqual(starts, [0, 5090, 9690, 20_000, 26_000]);
});

Deno.test("one session's draws never move another's", () => {
  const sessions = { mode: "closed-loop", thinkTimeDist: { kind: "exponential", mean: 1e6 } };
  const waitsOfB = (records, seed = 1) =>
    simulate(records, { sessions, scenario: { seed } }).requests
      .filter((request) => request.sessionId === "b").map((request) => request.waitUs);
  assert.deepEqual(waitsOfB([...chat("a", 9), ...chat("b", 4)]), waitsOfB(chat("b", 4)));
  assert.notDeepEqual(waitsOfB(chat("b", 4), 2), waitsOfB(chat("b", 4)));
});

Deno.test("closed loop on a trace without sessions warns, and replays it fixed", () => {
  const { warnings } = thinkTimes([{}, { arrivalUs: 10 }]);
  assert.match(warnings[0], /has no sessions/);
});

Deno.test("failed rows with no reply length are counted in a warning", () => {
  const empty = { outputTokens: 0 };
  const rows = [{ ...empty, status: "error" }, { status: "timeout" }, empty, ...chat("a", 1)];
  assert.match(thinkTimes(rows).warnings.join(), /1 of 4 requests failed when recorded/);
  assert.deepEqual(thinkTimes(rows.slice(1)).warnings, []);
});

Deno.test("a cut run's trace holds the think times of the whole run, in unsent rounds too", () => {
  const records = chat("a", 6, { thinkTimeUs: 9_000_000 });
  const thinkTimeDist = { kind: "uniform", min: 1000, max: 9000 };
  for (const options of [{ thinkTimeUs: 50 }, { thinkTimeDist }, { maxThinkTimeUs: 70 }]) {
    const sessions = { mode: "closed-loop", ...options };
    const written = (scenario) =>
      simulate(records, { sessions, scenario }).requests.map((r) => runRecord(r).thinkTimeUs);
    assert.deepEqual(written({ horizonUs: 7000 }), written({}));
    assert.deepEqual(written({ timeoutUs: 1 }), written({}));
  }
});
