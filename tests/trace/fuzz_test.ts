// Damaged files give a result or a clear error: never a crash, and never a hang.
import assert from "node:assert/strict";
import fc from "fast-check";
import { describeWorkload } from "../../src/summary/describe.ts";
import { parseHeader } from "../../src/trace/header.ts";
import { YamlFile } from "../../src/trace/yaml_file.ts";
import { Workload } from "../../src/workload/workload.ts";
import { parse, prepare } from "../helpers.ts";

const json = (...objects) => objects.map((object) => `${JSON.stringify(object)}\n`).join("");
const lengths = { input_length: 20, output_length: 5, hash_ids: [1, 2] };
const call = { t: 1, in: 9, out: 2, hash_ids: [1], api_time: 1, think_time: 1 };
const node = (node_id, parent_nodes) => ({
  ...lengths,
  session_id: 1,
  session_context: { node_id, parent_nodes, history_parent: parent_nodes[0], wait_after_ready: 1 },
});
const usage = { input_tokens: 9, output_tokens: 2 };
const DATE = "2026-03-01T10:00:00.5Z";
const HEADER =
  "trace_version: 2\nsession_context_growth: accumulate\nserver: &a {model: m, block_size: 16}\n" +
  'goodput_slo_targets:\n  critical:\n    ttft_ms: 10\nkv_offload: *a\n# replay: {"format":1}\n';

const SAMPLES = [
  HEADER.replace(/^(?=.)/gm, "# ") +
  "request_id,session_id,round_index,arrival_time_us,send_time_us,input_tokens,output_tokens,parents,history_parent,hash_ids,hash_block_size,status\n" +
  '0,"a,b",0,1,5,9,2,,,1 2,4,ok\n1,"a,b",1,2,7,9,2,0,0,,,error\n2,"a,b",2,3,9,9,2,0 1,1,,,ok\n',
  "TIMESTAMP,ContextTokens,GeneratedTokens\n2023-11-16 18:15:46.68,374,44\n11/16/2023 6:15:50 PM,396,9\n",
  "Timestamp,Session ID,Elapsed time,Request tokens,Response tokens\n5,x,1,10,7\n9,x,1,10,0\n",
  json({ timestamp: 0, session_id: "a", ...lengths }, { delay: 5, session_id: "a", ...lengths }),
  json(node(0, []), node(1, [0]), node(2, [0, 1])),
  json(
    ...[-1, 0].map((parent, id) => ({
      chat_id: id,
      parent_chat_id: parent,
      timestamp: id,
      ...lengths,
    })),
  ),
  json({
    id: "w",
    block_size: 4,
    requests: [call, { type: "subagent", t: 2, duration_ms: 1, requests: [call] }, call],
  }),
  "timestamp,end_time,prompt_tokens,completion_tokens,cached_tokens,session_id,turn\n1750000000.5,1750000001,9,2,0,a,0\n1750000002,1750000003,20,2,8,a,1\n",
  json({ request_id: "a", timestamp: 0, ...lengths }, {
    request_id: "b",
    wait_for: ["a"],
    ...lengths,
  }),
  json({
    input_lens: [9, 9],
    output_lens: [2, 0],
    start_times: [1, 2],
    ttfts: [0.1, 0],
    itls: [[0.1], []],
    errors: ["", "x"],
  }),
  json({
    metadata: { request_start_ns: 5000, x_correlation_id: "a" },
    metrics: {
      input_sequence_length: { value: 9 },
      output_sequence_length: { value: 2 },
      request_latency: { value: 1, unit: "ms" },
    },
  }),
  json({
    benchmarks: [{
      requests: {
        successful: [{
          prompt_tokens: 9,
          output_tokens: 2,
          info: { timings: { request_start: 1, request_end: 2 } },
        }],
      },
    }],
  }),
  json({
    start_time: 1,
    end_time: 2,
    error: null,
    info: { input_tokens: 9, output_tokens: 2, output_token_times: [1.5] },
  }),
  json({
    type: "assistant",
    sessionId: "s",
    agentId: "a",
    uuid: "u",
    timestamp: DATE,
    message: { id: "m", usage },
  }),
  json(
    { type: "session_meta", payload: { id: "s" } },
    {
      type: "event_msg",
      timestamp: DATE,
      payload: { type: "token_count", info: { total_token_usage: usage, last_token_usage: usage } },
    },
  ),
  json({
    spans: [{
      span_id: "a",
      parent_span_id: "b",
      start_time: DATE,
      end_time: DATE,
      attributes: { gen_ai: { usage } },
    }],
  }),
  json({ observations: [{ id: "a", type: "GENERATION", startTime: DATE, usageDetails: usage }] }),
  json({
    event_type: "request_end",
    request: {
      request_received_ms: 1,
      ...usage,
      replay: { trace_block_size: 4, input_sequence_hashes: [1, 2] },
    },
  }),
];

const SPLINTERS = [
  ...'",;:\t\r\n#{}[]-.e*&!|>\0é\ud800',
  ...[
    "null",
    "true",
    "[]",
    "{}",
    '""',
    "-1",
    "0",
    "1e999",
    "9007199254740993",
    "__proto__",
    "none",
  ],
];
const edits = fc.array(
  fc.record({
    at: fc.nat(),
    cut: fc.nat(4),
    put: fc.constantFrom("", ...SPLINTERS),
    wholeValue: fc.boolean(),
  }),
  { minLength: 1, maxLength: 4 },
);

function damage(text, plan) {
  return plan.reduce((text, { at, cut, put, wholeValue }) => {
    const values = [...text.matchAll(/"\w+"|\[[\d,]*\]|\w+/g)];
    const value = values[at % values.length];
    const start = wholeValue ? value.index : at % text.length;
    return text.slice(0, start) + put + text.slice(start + (wholeValue ? value[0].length : cut));
  }, text);
}

/** Counts results and refusals, and fails on anything else. */
async function tally(counts, action) {
  try {
    await action();
    counts.read++;
  } catch (error) {
    if (error.name !== "InputError") throw error;
    assert.match(error.message, /^(t\.csv|h\.yaml)/);
    counts.refused++;
  }
}

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 2000);

Deno.test("a damaged trace is refused, or can be described and simulated", async () => {
  const counts = { read: 0, refused: 0 };
  const property = fc.asyncProperty(
    fc.constantFrom(...SAMPLES),
    edits,
    (sample, plan) =>
      tally(counts, async () => {
        const trace = await parse(damage(sample, plan));
        const sessions = { mode: "closed-loop" };
        const { requests, total_input_tokens } = describeWorkload(
          new Workload(trace, sessions),
          16,
        );
        assert.ok(total_input_tokens >= requests);
        const { outcomes } = prepare(trace, { sessions, simulator: { maxModelLength: 1000 } })
          .simulation.run();
        assert.equal(outcomes.length, requests);
      }),
  );
  await fc.assert(property, { seed: 8, numRuns: RUNS });
  assert.ok(counts.read > RUNS / 20 && counts.refused > RUNS / 20, JSON.stringify(counts));
});

Deno.test("a damaged header is refused or read", async () => {
  const counts = { read: 0, refused: 0 };
  const property = fc.asyncProperty(
    edits,
    (plan) =>
      tally(counts, () => parseHeader(new YamlFile(damage(HEADER, plan), "h.yaml"), () => {})),
  );
  await fc.assert(property, { seed: 9, numRuns: RUNS / 2 });
  assert.ok(counts.read > RUNS / 40 && counts.refused > RUNS / 40, JSON.stringify(counts));
});

Deno.test("random bytes are refused", async () => {
  const marks = fc.constantFrom([], [0x1f, 0x8b], [0xff, 0xfe], [0x7b]);
  const property = fc.asyncProperty(marks, fc.uint8Array(), async (mark, bytes) => {
    await assert.rejects(parse(new Uint8Array([...mark, ...bytes])), { name: "InputError" });
  });
  await fc.assert(property, { seed: 10, numRuns: 300 });
});
