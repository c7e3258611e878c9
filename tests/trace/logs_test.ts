// Agents' logs and telemetry become sessions with branches, think times and shared history.
import assert from "node:assert/strict";
import { mkdirSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { waitsOf } from "../../src/trace/import/calls/waits.ts";
import { scratch } from "../e2e/binary.ts";
import { parse } from "../helpers.ts";
import { columns, iso, lines, load } from "./files.ts";

const SHAPE = ["parents", "thinkTimeUs", "historyParent"];
const prompts = ({ records }) => records.map((record) => record.prefixTokens + record.inputTokens);

/** A user's line at `start`, and a reply of two blocks that ends at `end`. */
function claude(id, start, end, prompt, { stop_reason = "end_turn", cached = 0, ...more } = {}) {
  const line = (type, uuid, parentUuid, at, message) => ({
    type,
    uuid,
    parentUuid,
    sessionId: "s",
    timestamp: iso(at),
    cwd: "secret",
    message,
    ...more,
  });
  const reply = (output_tokens) => ({
    id,
    model: "m",
    stop_reason,
    content: "secret",
    usage: {
      input_tokens: 2,
      cache_read_input_tokens: cached,
      cache_creation_input_tokens: prompt - cached - 2,
      output_tokens,
    },
  });
  return [
    line("user", `${id}-0`, null, start, { content: "secret" }),
    line("assistant", `${id}-1`, `${id}-0`, end - 0.5, reply(1)),
    line("assistant", `${id}-2`, `${id}-1`, end, reply(10)),
  ];
}

Deno.test("a folder of Claude Code's logs gives subagents as branches, and heeds compaction", async () => {
  using folder = scratch();
  using outside = scratch();
  mkdirSync(folder.path("p/s/subagents"), { recursive: true });
  const main = folder.write(
    "p/s.jsonl",
    lines(
      { type: "mode", sessionId: "s" },
      ...claude("a", 0, 2, 100),
      { type: "progress", sessionId: "s", data: { message: claude("x", 3, 5, 50)[1] } },
      { type: "assistant", sessionId: "s", message: { model: "<synthetic>", usage: {} } },
      ...claude("b", 10, 12, 200, { toolUseResult: { agentId: "x" } }),
      { type: "system", subtype: "compact_boundary", sessionId: "s" },
      ...claude("c", 20, 21, 300, { cached: 40 }),
    ),
  );
  for (const [agentId, end] of [["x", 5], ["y", 9]]) {
    folder.write(
      `p/s/subagents/agent-${agentId}.jsonl`,
      lines(...claude(agentId, 3, end, 50, { agentId, isSidechain: true })),
    );
  }
  folder.write("p/t.jsonl", lines(...claude("a", 0, 2, 100, { sessionId: "resumed" })));
  folder.write("history.jsonl", lines({ display: "secret" }));
  outside.write("other.jsonl", lines(...claude("z", 0, 2, 100)));
  symlinkSync(outside.root, folder.path("p/link"));

  const trace = await load(folder.root);
  const byRound = { records: trace.records.toSorted((a, b) => a.round - b.round) };
  assert.deepEqual(columns(byRound, ...SHAPE, "prefixTokens", "outputTokens"), [
    ["", -1, -1, 0, 10],
    ["", 1e6, -1, 0, 10],
    ["0", 1e6, -1, 0, 10],
    ["0 1 2", 1e6, 0, 0, 10],
    ["", 8e6, -1, 40, 10],
  ]);
  assert.deepEqual([prompts(byRound), trace.warnings], [[100, 50, 50, 200, 300], []]);
  assert.doesNotMatch(JSON.stringify([trace.records, trace.header]), /secret/);
  const alone = await load(main);
  assert.equal(alone.records.length, 3);
  assert.match(alone.warnings.join(), /1 subagent are missing/);
});

Deno.test("Claude Code's replies without a stop reason are doubted", async () => {
  const { warnings } = await parse(lines(...claude("a", 0, 2, 100, { stop_reason: null })));
  assert.match(warnings.join(), /no stop_reason/);
});

function codex(meta, calls) {
  const total = { input_tokens: 0, output_tokens: 0 };
  const line = (at, type, payload) => ({ timestamp: iso(at), type, payload });
  return [
    line(0, "session_meta", meta),
    line(0, "event_msg", { type: "token_count", info: null }),
    ...calls.flatMap(([start, end, input_tokens, cached_input_tokens, isCompacted]) => {
      total.input_tokens += input_tokens;
      total.output_tokens += 10;
      const info = {
        total_token_usage: { ...total },
        last_token_usage: { input_tokens, cached_input_tokens, output_tokens: 10 },
      };
      return [
        ...(isCompacted ? [line(start, "compacted", { message: "secret" })] : []),
        line(start, "response_item", { type: "function_call_output", output: "secret" }),
        line(end, "response_item", { type: "function_call" }),
        ...[end, end + 0.1].map((at) => line(at, "event_msg", { type: "token_count", info })),
      ];
    }),
  ];
}

Deno.test("Codex's calls count once, and a trimmed prompt keeps what was cached", async () => {
  const trace = await parse(
    lines(
      ...codex({ id: "s" }, [[0, 2, 100, 0], [3, 5, 105, 0], [9, 10, 90, 64], [
        11,
        12,
        200,
        0,
        true,
      ]]),
    ),
  );
  assert.deepEqual(columns(trace, "thinkTimeUs", "historyParent", "historyTokens"), [
    [-1, -1, -1],
    [1e6, 0, 100],
    [4e6, 1, 64],
    [1e6, -1, -1],
  ]);
  assert.deepEqual([prompts(trace), trace.warnings], [[100, 105, 90, 200], []]);
});

Deno.test("a Codex subagent joins its parent's session, without the calls that it inherits", async () => {
  using folder = scratch();
  const source = { subagent: { thread_spawn: { parent_thread_id: "s" } } };
  folder.write("rollout-1.jsonl", lines(...codex({ id: "s" }, [[0, 2, 100, 0], [9, 10, 300, 0]])));
  folder.write(
    "rollout-2.jsonl",
    lines(...codex({ id: "t", source }, [[0, 2, 100, 0], [3, 8, 150, 0]])),
  );
  assert.deepEqual(columns(await load(folder.root), "sessionId", "round", "parents"), [
    ["s", 0, ""],
    ["s", 2, "0 1"],
    ["s", 1, ""],
  ]);
});

const usage = (input) => ({
  "gen_ai.usage.input_tokens": input,
  "gen_ai.usage.output_tokens": 10,
  "gen_ai.prompt": "secret",
});
/** An agent's span with the total; a call seen twice; two calls at once; and one that joins them. */
const SPANS = [
  ["root", "", 0, 20, { ...usage(999), "gen_ai.conversation.id": "c" }],
  ["last", "left", 9, 10, usage(400)],
  ["outer", "root", 1, 3, usage(100)],
  ["http", "outer", 1, 3, {}],
  ["inner", "http", 1, 3, usage(100)],
  ["left", "root", 4, 6, usage(200)],
  ["right", "root", 5, 8, usage(50)],
];
const nanos = (seconds) => `${Date.parse(iso(seconds))}000000`;
const otlp = SPANS.map(([spanId, parentSpanId, start, end, attributes]) => ({
  traceId: "t",
  spanId,
  parentSpanId,
  startTimeUnixNano: nanos(start),
  endTimeUnixNano: nanos(end),
  attributes: Object.entries(attributes).map(([key, value]) => ({
    key,
    value: { [typeof value === "number" ? "intValue" : "stringValue"]: String(value) },
  })),
}));

for (
  const [name, text] of Object.entries({
    "OTLP": JSON.stringify({ resourceSpans: [{ scopeSpans: [{ spans: otlp }] }] }, null, 1),
    "OTLP, a span a line": lines(
      ...otlp.map((span) => ({ resourceSpans: [{ scopeSpans: [{ spans: [span] }] }] })),
    ),
    "Tempo": lines({ batches: [{ scopeSpans: [{ spans: otlp }] }] }),
    "Jaeger": lines({
      data: [{
        spans: SPANS.map(([spanID, parent, start, end, attributes]) => ({
          traceID: "t",
          spanID,
          references: parent ? [{ spanID: parent }] : [],
          startTime: Date.parse(iso(start)) * 1000,
          duration: (end - start) * 1e6,
          tags: Object.entries(attributes).map(([key, value]) => ({ key, value })),
        })),
      }],
    }),
    "a flat list": lines({
      spans: SPANS.map(([span_id, parent_span_id, start, end, attributes]) => ({
        trace_id: "t",
        span_id,
        parent_span_id,
        start_time: iso(start),
        end_time: iso(end),
        attributes,
      })),
    }),
    "Langfuse": lines({
      trace: { id: "t", sessionId: "c" },
      observations: SPANS.map((
        [id, parentObservationId, start, end, { "gen_ai.usage.input_tokens": input }],
      ) => ({
        id,
        parentObservationId,
        type: input ? "GENERATION" : "SPAN",
        startTime: iso(start),
        endTime: iso(end),
        usageDetails: {
          input: input - 1,
          input_audio: 1,
          output: 4,
          output_reasoning_tokens: 6,
          total: 1,
        },
      })),
    }),
  })
) {
  Deno.test(`spans as ${name} give each call once, and calls that overlap as branches`, async () => {
    const trace = await parse(text);
    assert.deepEqual(columns(trace, "sessionId", "inputTokens", "outputTokens", ...SHAPE), [
      ["c", 400, 10, "1 2", 1e6, 1],
      ["c", 100, 10, "", -1, -1],
      ["c", 200, 10, "", 1e6, 0],
      ["c", 50, 10, "0", 2e6, -1],
    ]);
    assert.deepEqual(trace.warnings, []);
  });
}

Deno.test("spans without usage are refused, or counted if others have it", async () => {
  const span = (span_id, attributes) => ({
    span_id,
    start_time: iso(0),
    end_time: iso(1),
    attributes,
  });
  const bare = span("a", { "gen_ai.operation.name": "chat" });
  await assert.rejects(parse(lines({ spans: [bare] })), /none of its calls has token counts/);
  const timed = span("b", { ...usage(5), "gen_ai.latency.time_to_first_token": 0.25 });
  const { records: [record], warnings } = await parse(lines({ spans: [bare, timed] }));
  assert.equal(record.firstChunkUs - record.sendUs, 250_000);
  assert.match(warnings.join(), /1 call had no token counts/);
});

Deno.test("Dynamo's traces keep 64-bit hashes distinct, and join subagents", async () => {
  const event = (session_id, parent_session_id, at, hash) =>
    lines({
      event: {
        schema: "dynamo.request.trace.v1",
        event_type: "request_end",
        agent_context: { session_id, parent_session_id },
        request: {
          request_received_ms: at,
          output_tokens: 2,
          ttft_ms: 10,
          total_time_ms: 100,
          replay: { trace_block_size: 16, input_length: 16, input_sequence_hashes: [0] },
        },
      },
    }).replace("[0]", `[${hash}]`);
  const trace = await parse(
    event("a", null, 1000, "18446744073709551614") + event("b", "a", 1500, "18446744073709551615"),
  );
  assert.deepEqual(
    columns(trace, "sessionId", "thinkTimeUs", "hashIds", "hashBlockTokens", "firstChunkUs"),
    [
      ["a", -1, "18446744073709551614", 16, 1_010_000],
      ["a", 400_000, "18446744073709551615", 16, 1_510_000],
    ],
  );
});

Deno.test("a call waits, through its parents, for just the calls of its thread that had ended", () => {
  const anyCalls = fc.array(fc.tuple(fc.nat(30), fc.integer({ min: 1, max: 12 })), {
    maxLength: 12,
  });
  fc.assert(
    fc.property(anyCalls, (pairs) => {
      const calls = pairs.map(([startUs, tookUs]) => ({
        thread: 0,
        spawner: -1,
        startUs,
        endUs: startUs + tookUs,
      }))
        .sort((a, b) => a.startUs - b.startUs);
      const waits = waitsOf(calls);
      const ancestors = (at) => waits[at].flatMap((parent) => [parent, ...ancestors(parent)]);
      calls.forEach((call, at) => {
        assert.deepEqual(
          new Set(ancestors(at)),
          new Set([...calls.keys()].filter((other) => calls[other].endUs <= call.startUs)),
        );
      });
    }),
    { seed: 3, numRuns: 200 },
  );
});
