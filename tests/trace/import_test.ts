import assert from "node:assert/strict";
import { joinTraces } from "../../src/trace/join.ts";
import { Workload } from "../../src/workload/workload.ts";
import { parse, recordsOf, simulate } from "../helpers.ts";

const lines = (...objects) => objects.map((object) => `${JSON.stringify(object)}\n`).join("");
const columns = ({ records }, ...fields) =>
  records.map((record) => fields.map((field) => record[field]));
const lengths = { input_length: 20, output_length: 5 };

Deno.test("Azure keeps microseconds, counted from its first request", async () => {
  const trace = await parse(
    "TIMESTAMP,ContextTokens,GeneratedTokens\n2023-11-16 23:59:59.6805909,374,44\n2023-11-17 00:00:00.0000010,396,109\n",
  );
  assert.equal(trace.format, "azure");
  assert.deepEqual(columns(trace, "requestId", "arrivalUs", "inputTokens", "outputTokens"), [
    [0, 0, 374, 44],
    [1, 319_411, 396, 109],
  ]);
});

Deno.test("Mooncake keeps hash ids above 2^53 distinct, and takes another block size", async () => {
  const row = (id) =>
    `{"timestamp":1.5,"input_length":900,"output_length":1,"hash_ids":[7, ${id}]}\n`;
  const text = row("18446744073709551614") + row("18446744073709551615");
  assert.deepEqual(columns(await parse(text), "arrivalUs", "hashIds", "hashBlockTokens"), [
    [1500, "7 18446744073709551614", 512],
    [1500, "7 18446744073709551615", 512],
  ]);
  const { requests } = simulate(await parse(text, { hashBlockTokens: 64 }));
  assert.equal(requests[1].cachedTokens, 64);
});

Deno.test("AIPerf's later rounds wait their delay, and add only their new tokens", async () => {
  const trace = await parse(lines(
    { session_id: "a", timestamp: 10, ...lengths },
    { session_id: "b", timestamp: 11, ...lengths },
    { session_id: "a", delay: 250, ...lengths },
  ));
  const [first, , third] = simulate(trace, { sessions: { mode: "closed-loop" } }).requests;
  assert.deepEqual([trace.format, third.promptTokens, third.sentUs - first.endUs], [
    "aiperf",
    45,
    250_000,
  ]);
});

const node = (node_id, parent_nodes, history_parent = null) => ({
  session_id: 1,
  input_length: history_parent === null ? 20 : 45,
  new_input_length: 20,
  output_length: 5,
  session_context: { node_id, parent_nodes, history_parent, wait_after_ready: 0.5 },
});

Deno.test("Veeksha's graphs keep their edges, history and waits", async () => {
  const trace = await parse(lines(node(30, [10, 20], 20), node(10, []), node(20, [])));
  assert.deepEqual(
    columns(trace, "round", "parents", "historyParent", "historyTokens", "thinkTimeUs"),
    [
      [0, "1 2", 2, 25, 500_000],
      [1, "none", -1, -1, -1],
      [2, "none", -1, -1, -1],
    ],
  );
});

Deno.test("Veeksha's chains follow the previous response", async () => {
  const row = {
    session_id: 0,
    new_input_length: 20,
    output_length: 5,
    wait_after_previous_response_s: 2,
  };
  const trace = await parse(lines({ ...row, input_length: 20 }, { ...row, input_length: 45 }));
  assert.deepEqual(columns(trace, "historyParent", "thinkTimeUs"), [[-1, -1], [0, 2e6]]);
});

const call = (t, more) => ({ t, in: 128, out: 4, hash_ids: [1, 2], ...more });

Deno.test("Weka's subagents run side by side, and their parent waits for them", async () => {
  const requests = [
    call(0, { api_time: 2, think_time: 0 }),
    {
      type: "subagent",
      t: 3,
      requests: [call(0, { api_time: 1 }), call(5, { api_time: 1, think_time: 4 })],
    },
    { type: "subagent", t: 22.5, duration_ms: 20_000, requests: [call(0, { api_time: 20 })] },
    call(23, { think_time: 21 }),
    call(30),
  ];
  const trace = await parse(JSON.stringify({ id: "w", block_size: 64, requests }, null, 2));
  assert.deepEqual(columns(trace, "parents", "arrivalUs", "thinkTimeUs"), [
    ["", 0, -1],
    ["", 3e6, 1e6],
    ["", 8e6, 4e6],
    ["0", 2.5e6, 0.5e6],
    ["2 3", 23e6, 0.5e6],
    ["", 30e6, -1],
  ]);
});

Deno.test("Weka's hash ids are local to their file", async () => {
  const file = (id) => parse(lines({ id, block_size: 64, requests: [call(0), call(9)] }));
  const { requests } = simulate(joinTraces([await file("a"), await file("b")], "both"));
  assert.deepEqual(requests.map((r) => [r.id, r.cachedTokens]), [[0, 0], [1, 112], [2, 0], [
    3,
    112,
  ]]);
});

Deno.test("BurstGPT marks failures, and finds think times from elapsed times", async () => {
  const trace = await parse(
    "Timestamp,Session ID,Elapsed time,Model,Request tokens,Response tokens,Total tokens\n" +
      "45,x,2,GPT-4,30,9,39\n5,x,10,GPT-4,10,7,17\n6,,1,ChatGPT,20,0,20\n",
  );
  assert.deepEqual(columns(trace, "sessionId", "round", "arrivalUs", "thinkTimeUs", "status"), [
    ["x", 1, 45e6, 30e6, "ok"],
    ["x", 0, 5e6, -1, "ok"],
    ["", 0, 6e6, -1, "error"],
  ]);
});

const turn = (chat_id, parent_chat_id) => ({
  chat_id,
  parent_chat_id,
  timestamp: chat_id,
  hash_ids: [1],
  ...lengths,
});

Deno.test("Bailian's chats form trees, whatever the order of their rows", async () => {
  const trace = await parse(lines(turn(8, 4), turn(4, -1), turn(9, 4), turn(5, -1)));
  assert.deepEqual(columns(trace, "sessionId", "round", "parents", "hashBlockTokens"), [
    ["4", 1, "", 16],
    ["4", 0, "", 16],
    ["4", 2, "0", 16],
    ["5", 0, "", 16],
  ]);
  assert.deepEqual([...new Workload(trace).sessionStartUs], [0, 1e6]);
});

Deno.test("joined traces keep their sessions apart", async () => {
  const trace = await parse(lines({ session_id: "a", timestamp: 0, ...lengths }));
  const joined = { records: recordsOf(joinTraces([trace, trace], "both")) };
  assert.deepEqual(columns(joined, "requestId", "sessionId"), [[0, "a"], [1, "a/1"]]);
});

for (
  const [name, text, message] of [
    [
      "a Veeksha cycle",
      lines(node(1, [2]), node(2, [1])),
      /session "1", node 1 is in a cycle: 1 waits for 2 waits for 1/,
    ],
    [
      "an unknown Veeksha parent",
      lines(node(1, []), node(2, [9])),
      /line 2.*node 2 has the unknown parent "9"/,
    ],
    ["a Bailian cycle", lines(turn(1, 2), turn(2, 1)), /a cycle: chat 1 follows 2 follows 1/],
    [
      "a missing key",
      lines({ timestamp: 0, ...lengths }, lengths),
      /line 2 \(timestamp\): this key is missing/,
    ],
    [
      "a negative length",
      lines({ block_size: 1, requests: [call(0, { in: -1 })] }),
      /requests\[0\]\.in.*negative/,
    ],
    ["a broken line", `${lines({ timestamp: 0, ...lengths })}{"time\n`, /line 2: not valid JSON/],
    ["JSON of another kind", lines({ prompt: "hello" }), /not a trace format that we know/],
  ]
) {
  Deno.test(`${name} is refused by name`, async () => {
    await assert.rejects(parse(text), { name: "InputError", message });
  });
}
