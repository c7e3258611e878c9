import assert from "node:assert/strict";
import { joinTraces } from "../../src/trace/join.ts";
import { loadParts } from "../../src/trace/load.ts";
import { timelineOf } from "../../src/trace/timeline.ts";
import { capThinkTimes } from "../../src/workload/think_time.ts";
import { scratch } from "../e2e/binary.ts";
import { chat, recordsOf, traceOf } from "../helpers.ts";
import { columns, described, lines, load } from "./files.ts";

const HOUR_US = 3600e6;
const hashed = (timestamp) => ({
  timestamp,
  input_length: 1024,
  output_length: 1,
  hash_ids: [1, 2],
});

Deno.test("joined traces start together, and each keeps its gaps, deadlines and latencies", () => {
  const recording = (arrivalUs, epochUs) =>
    traceOf([0, 5000].map((us) => ({
      arrivalUs: arrivalUs + us,
      deadlineUs: arrivalUs + us + 900,
      sendUs: epochUs + us,
      lastChunkUs: epochUs + us + 70,
    })));
  const planned = traceOf([{ arrivalUs: 1.7e15 }]);
  const joined = joinTraces([recording(0, 1.7e15), recording(HOUR_US, 1.8e15), planned], "all");
  assert.deepEqual([...timelineOf(joined.table).startUs], [0, 5000, 0, 5000, 0]);
  for (const record of recordsOf(joined).slice(0, 4)) {
    assert.deepEqual([record.deadlineUs - record.arrivalUs, record.lastChunkUs - record.sendUs], [
      900,
      70,
    ]);
  }
});

Deno.test("joined traces share no hash ids and no prefix groups, even when joined again", () => {
  const trace = traceOf([
    { hashIds: "1 2", hashBlockTokens: 5 },
    { prefixGroup: "system", prefixTokens: 50 },
  ]);
  const twice = joinTraces([trace, trace], "two");
  assert.equal(described(joinTraces([twice, trace, twice], "five")).best_cache_hit_rate, 0);
});

Deno.test("a join keeps every caveat, and drops what was true of one run", () => {
  const a = traceOf([{}], { notes: { caveats: ["a"], run: {}, unfinished: true } });
  const b = traceOf(chat("s", 2), { notes: { caveats: ["b"] }, warm_up_requests: 1 });
  const { notes, warm_up_requests } = joinTraces([a, b], "both").header;
  assert.match(notes.caveats.join("|"), /^a\|b\|.*did not finish.*\|.*warm-up/);
  assert.deepEqual([notes.run, warm_up_requests], [undefined, 0]);
});

Deno.test("the files of a folder are unrelated, unless they are said to be parts", async () => {
  using folder = scratch();
  folder.write("a.json", lines(hashed(0)));
  folder.write("b.json", lines(hashed(60_000)));
  const [apart, parts] = [await load(folder.root), await load(folder.root, { parts: true })].map((
    trace,
  ) => described(trace));
  assert.deepEqual([apart.duration_s, apart.best_cache_hit_rate], [0, 0]);
  assert.deepEqual([parts.duration_s, parts.best_cache_hit_rate.toFixed(2)], [60, "0.50"]);
});

Deno.test("parts share one clock and their sessions, and a fault names its part", async () => {
  using folder = scratch();
  const read = (names, ...parts) =>
    load(parts.map((rows, at) => folder.write(`${at}.csv`, `${names}\n${rows}\n`)), {}, loadParts);
  const azure = await read(
    "TIMESTAMP,ContextTokens,GeneratedTokens",
    "2024-05-10 23:59:59.5,1,1",
    "2024-05-11 00:00:01,1,1",
  );
  assert.deepEqual(columns(azure, "arrivalUs").flat(), [0, 1.5e6]);
  const v2 = "request_id,session_id,round_index,arrival_time_us,input_tokens,output_tokens";
  assert.deepEqual(columns(await read(v2, "0,s,0,0,1,1", "0,s,1,9000,1,1"), "requestId", "round"), [
    [0, 0],
    [1, 1],
  ]);
  await assert.rejects(
    read(v2, "0,s,0,0,1,1", "\n1,s,0,9000,1,1"),
    /1\.csv, line 3: session "s" repeats/,
  );
  await assert.rejects(
    load([folder.path("0.csv"), folder.write("m", lines(hashed(0)))], {}, loadParts),
    /one format/,
  );
});

Deno.test("two Weka files with one id do not share their blocks", async () => {
  using folder = scratch();
  const text = lines({
    id: "w",
    block_size: 4,
    requests: [{ t: 0, in: 8, out: 1, hash_ids: [1, 2] }],
  });
  for (const name of ["a.json", "b.json"]) folder.write(name, text);
  assert.deepEqual(columns(await load(folder.root), "sessionId", "hashIds"), [["w", "w:1 2"], [
    "w/1",
    "w/1:1 2",
  ]]);
});

Deno.test("a cap on think times reaches those that only the rows' times tell", () => {
  const trace = traceOf(
    [0, 10, HOUR_US].map((arrivalUs, round) => ({ sessionId: "s", round, arrivalUs })),
  );
  capThinkTimes(trace, 60e6);
  assert.deepEqual(recordsOf(trace).map((record) => record.thinkTimeUs), [-1, -1, 60e6]);
});
