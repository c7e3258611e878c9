// Each guess that a reader makes is held to the data.
import assert from "node:assert/strict";
import { makeHeader, withCaveats } from "../../src/trace/header.ts";
import { csvLines, inlineHeader, trailerLine } from "../../src/trace/v2_writer.ts";
import { Workload } from "../../src/workload/workload.ts";
import { parse, simulate, traceOf } from "../helpers.ts";
import { columns, described, lines, times } from "./files.ts";

const V2 = "arrival_time_us,input_tokens,output_tokens";
const row = (more) => ({ input_length: 20, output_length: 5, ...more });
const hashed = (input_length, ids, at = 0) =>
  row({ timestamp: at * 1000, input_length, hash_ids: times(ids, (id) => id && id + at * 100) });
const textOf = (trace) => inlineHeader(trace.header) + [...csvLines(trace.table)].join("");

for (
  const [name, rows, size, warning] of [
    ["more ids than blocks", [[256, 4], [256, 4]], 64],
    ["fewer ids than blocks", [[3000, 3], [5000, 5]], 1024],
    ["whole blocks only", [[100, 6], [1000, 62]], 16],
    ["a size that is no power of two", times(30, (at) => [1000 + at * 100, 10 + at]), 100],
    ["the usual size", [[1025, 3], [20, 1]], 512],
    ["ids that may cover only a prefix", [[4096, 2], [4096, 2]], 512, /too few.*size 2048/],
    ["ids that fit no size", [[256, 4], [256, 40]], 512, /more hash ids than/],
  ]
) {
  Deno.test(`the block size follows from ${name}`, async () => {
    const trace = await parse(lines(...rows.map(([tokens, ids], at) => hashed(tokens, ids, at))));
    assert.equal(trace.records[0].hashBlockTokens, size);
    assert.match(trace.warnings.join(), warning ?? /^$/);
  });
}

Deno.test("a block size that was given or stated is kept, and doubted", async () => {
  const given = await parse(lines(hashed(256, 4)), { hashBlockTokens: 512 });
  const requests = [{ t: 0, in: 256, out: 1, hash_ids: [1, 2, 3, 4] }];
  for (const trace of [given, await parse(lines({ block_size: 512, requests }))]) {
    assert.equal(trace.records[0].hashBlockTokens, 512);
    assert.match(trace.warnings.join(), /they fit --hash-block-size 64/);
  }
});

Deno.test("Unix times are read in the unit that their size shows", async () => {
  for (const perSecond of [1, 1e3, 1e6, 1e9]) {
    const trace = await parse(
      lines(...[0, 1].map((s) => row({ timestamp: (1.75e9 + s) * perSecond }))),
    );
    const [[first], [second]] = columns(trace, "arrivalUs");
    assert.deepEqual([second - first, trace.warnings], [1e6, []]);
  }
  const bailian = await parse(
    lines(...[0, 1].map((s) => row({ chat_id: s, timestamp: 1.75e12 + s * 1e3 }))),
  );
  assert.equal(described(bailian).duration_s, 1);
});

Deno.test("a span that is unlikely in its unit is a caveat, which --time-unit settles", async () => {
  const text = lines(...times(50, (at) => row({ timestamp: at / 4 })));
  assert.match((await parse(text)).warnings.join(), /milliseconds, so 50 requests span 0.012.* s/);
  const told = await parse(text, { timeUnit: "s" });
  assert.deepEqual([told.records[1].arrivalUs, told.warnings], [250_000, []]);
  const csv = `${V2}\n${times(50, (at) => `${at * 2},1,1\n`).join("")}`;
  assert.match((await parse(csv)).warnings.join(), /give --time-unit/);
});

Deno.test("seconds under the name arrival_time_us are refused as such", async () => {
  const text = `${V2}\n0,5,5\n0.052,5,5\n1.435,5,5\n`;
  await assert.rejects(parse(text), /look like seconds/);
  await assert.rejects(parse(`# mode: real\n${text}`), /look like seconds/);
  await assert.rejects(parse(`# mode: real\n${V2}\n5,1,1\n`, { timeUnit: "s" }), /fixed unit/);
  assert.deepEqual(columns(await parse(text, { timeUnit: "s" }), "arrivalUs"), [[0], [52_000], [
    1_435_000,
  ]]);
  const slice = await parse(`${V2}\n1500000000,5,5\n1500100000.4,5,5\n`);
  assert.deepEqual([slice.records[1].arrivalUs, slice.warnings], [1_500_100_000, []]);
});

Deno.test("an option that a format has no use for is refused", async () => {
  const weka = lines({ block_size: 1, requests: [{ t: 0, in: 1, out: 1 }] });
  await assert.rejects(parse(weka, { timeUnit: "ms" }), /leave out --time-unit/);
  await assert.rejects(parse(weka, { benchmark: 2 }), /leave out --benchmark/);
});

Deno.test("lengths of time in v2's columns of moments are a caveat", async () => {
  const { warnings } = await parse(`${V2},deadline_us\n5000000,1,1,2000000\n9000000,1,1,2000000\n`);
  assert.match(warnings.join(), /deadline_us lies before the request's start in 2 of 2/);
});

Deno.test("Mooncake's later rounds are whole prompts or new tokens, as the rows show", async () => {
  const total = async (...rows) => {
    const trace = await parse(
      lines(
        ...rows.map((more, at) => row({ session_id: "a", timestamp: at ? undefined : 0, ...more })),
      ),
    );
    return [described(trace).total_input_tokens, trace.warnings.length];
  };
  const first = { input_length: 1024, hash_ids: [1, 2] };
  assert.deepEqual(await total(first, { input_length: 1536, hash_ids: [1, 2, 3] }), [2560, 0]);
  assert.deepEqual(await total(first, { input_length: 1536, hash_ids: [3, 4, 5] }), [3589, 0]);
  assert.deepEqual(await total({}, { input_length: 30, delay_ms: 5 }), [50, 0]);
  assert.deepEqual(await total(...times(5, (at) => ({ input_length: 20 + at * 10 }))), [200, 1]);
  assert.deepEqual(await total({}, { input_length: 30 }), [75, 1]);
});

Deno.test("rounds follow a turn index, else their times, and not the order of the rows", async () => {
  const rounds = async (text) => columns(await parse(text), "round").flat();
  const chat = (...rows) => lines(...rows.map((more) => row({ session_id: "a", ...more })));
  assert.deepEqual(await rounds(chat({ turn_index: 2 }, { turn_index: 0 }, { turn_index: 1 })), [
    2,
    0,
    1,
  ]);
  assert.deepEqual(await rounds(chat({ timestamp: 9000 }, { timestamp: 0 })), [1, 0]);
  assert.deepEqual(await rounds(`${V2},session_id\n9000000,1,1,a\n0,1,1,a\n`), [1, 0]);
  const veeksha = await parse(
    chat({ turn_idx: 1, new_input_length: 5 }, { turn_idx: 0, new_input_length: 20 }),
  );
  assert.deepEqual(columns(veeksha, "round", "historyParent"), [[1, 0], [0, -1]]);
  const odd = await parse(chat({ turn: 1, timestamp: 9000 }, { turn: 2, timestamp: 0 }));
  assert.match(odd.warnings.join(), /a later turn has an earlier time/);
});

Deno.test("a Weka subagent's times are absolute if none is before its own", async () => {
  const call = (t) => ({ t, in: 9, out: 1, api_time: 1 });
  const requests = [call(0), {
    type: "subagent",
    t: 1000,
    duration_ms: 11_000,
    requests: [call(1000), call(1010)],
  }];
  const text = JSON.stringify({ block_size: 64, requests }).replaceAll('{"t"', '\n{"t"');
  assert.deepEqual(columns(await parse(text), "arrivalUs").flat(), [0, 1000e6, 1010e6]);
});

Deno.test("agentic Mooncake is one graph across its sessions", async () => {
  const trace = await parse(lines(
    row({ request_id: "r1", session_id: "root", timestamp: 0 }),
    row({ request_id: "c1", session_id: "child", timestamp: 900, wait_for: ["r1"] }),
    row({ request_id: "c2", session_id: "other", wait_for: ["r1"], delay: 7 }),
    row({
      request_id: "r2",
      session_id: "root",
      wait_for: ["c1", "c2"],
      delay: 10,
      tool_wait_ms: 2500,
    }),
  ));
  assert.deepEqual(columns(trace, "sessionId", "parents", "thinkTimeUs"), [
    ["root", "", -1],
    ["root", "", 0],
    ["root", "0", 7000],
    ["root", "1 2", 2_510_000],
  ]);
  assert.equal(described(trace).total_input_tokens, 80);
});

Deno.test("its second version states the block size, and may start a request with another", async () => {
  const request = (request_id, ...dependencies) =>
    row({
      request_id,
      play_id: "p",
      session_id: request_id,
      not_before_ms: 0,
      hash_ids: [1, 2],
      dependencies,
    });
  const trace = await parse(lines(
    { schema: "dynamo.agentic_mooncake", version: 2, block_size: 16 },
    request("a"),
    request("b", { request_id: "a", trigger: "completion", delay_ms: 5 }),
    request("c", { request_id: "b", trigger: "dispatch", delay_ms: 2 }),
  ));
  assert.deepEqual(columns(trace, "parents", "thinkTimeUs", "hashBlockTokens"), [
    ["", -1, 16],
    ["", 5000, 16],
    ["0", 7000, 16],
  ]);
});

Deno.test("a Bailian request whose parent is not in the file starts a session", async () => {
  const trace = await parse(lines(row({ chat_id: 88, parent_chat_id: 31, timestamp: 31 })));
  assert.deepEqual(columns(trace, "sessionId", "round"), [["88", 0]]);
  assert.match(trace.warnings.join(), /not in the file/);
});

Deno.test("Mooncake's rows without times are marked so, and times under another name are read", async () => {
  assert.deepEqual((await parse(lines(row(), row()))).header.notes, { untimed: true });
  const other = await parse(lines(row({ arrival_ms: 5000 }), row({ arrival_ms: 7000 })));
  assert.deepEqual(columns(other, "arrivalUs").flat(), [0, 2e6]);
});

Deno.test("a column that is only alike gets no hint", async () => {
  const { warnings } = await parse(`${V2},total_tokens,prompt_tokens,think_time_ms\n0,1,1,2,1,5\n`);
  assert.deepEqual(warnings, [
    't.csv: the column "think_time_ms" is ignored; did you mean think_time_us?',
  ]);
});

Deno.test("the limits on columns and on lines above them are named", async () => {
  await assert.rejects(
    parse(`${V2}${times(5000, (at) => `,c${at}`).join("")}\n0,1,1\n`),
    /over 4096 columns/,
  );
  await assert.rejects(parse(`${"title\n".repeat(300)}${V2}\n0,1,1\n`), /200 lines/);
});

Deno.test("caveats are repeated by each reading, and a reader's doubts join them", async () => {
  const caveats = ['it lacks "x"', "a\u2028b, c: d"];
  const written = textOf({ ...traceOf([{}, {}]), header: withCaveats(makeHeader(), caveats) });
  const cut = await parse(written.slice(0, -30));
  const again = await parse(textOf(cut));
  assert.deepEqual(again.warnings, cut.warnings);
  assert.deepEqual(cut.warnings.slice(0, 2), caveats.map((caveat) => `t.csv: ${caveat}`));
  assert.match(cut.warnings[2], /cut off/);
});

Deno.test("the last whole line of notes in a stream wins", async () => {
  const notes = (notes) => trailerLine(makeHeader({ notes }));
  const start = `${
    inlineHeader(makeHeader({ notes: { unfinished: true } }))
  }${V2},model\n0,1,1,a\n`;
  const text = `${start}${notes({ unfinished: true, n: 1 })}1,1,1,"\n# replay: {}"\n${
    notes({ n: "x".repeat(1e5) })
  }`;
  for (const chunkBytes of [50, 1 << 16]) {
    const whole = await parse(text, { chunkBytes });
    assert.deepEqual([whole.records.length, whole.header.notes.n.length, whole.warnings], [
      2,
      1e5,
      [],
    ]);
    assert.equal((await parse(textOf(whole), { chunkBytes: 1 << 12 })).header.notes.n.length, 1e5);
    assert.deepEqual((await parse(text.slice(0, -9), { chunkBytes })).header.notes, {
      unfinished: true,
      n: 1,
    });
  }
});

Deno.test("looping keeps request ids distinct where they would pass 2^53", () => {
  const trace = traceOf(times(10, (at) => ({ requestId: 1746155417635492 + at, arrivalUs: at })));
  const { requests } = simulate(trace, { scenario: { numSessions: 200 } });
  assert.equal(
    new Set(requests.map((request) => request.id).filter(Number.isSafeInteger)).size,
    200,
  );
  assert.equal(new Workload(traceOf([{}, {}])).requestId(1, 3), 7);
});
