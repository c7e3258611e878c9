// Other tools' results keep their timings and their failures.
import assert from "node:assert/strict";
import { splitRuns } from "../../src/trace/join.ts";
import { parse } from "../helpers.ts";
import { columns, lines } from "./files.ts";

/** By row: its status, arrival, time to the first token and time to the end, in ms. */
const timings = ({ records }) =>
  records.map((
    r,
  ) => [
    r.status,
    r.arrivalUs / 1e3,
    ...[r.firstChunkUs, r.lastChunkUs].map((us) => us && (us - r.sendUs) / 1e3),
  ]);

const VLLM = {
  model_id: "/srv/models/private",
  request_throughput: 1,
  total_input_tokens: 10,
  total_output_tokens: 3,
  input_lens: [10, 20],
  output_lens: [3, 0],
  start_times: [1320.5, 1320.25],
  ttfts: [0.1, 0],
  itls: [[0.02, 0.03], []],
  errors: ["", "Traceback: secret"],
  generated_texts: ["secret", ""],
};

Deno.test("vllm bench serve's lists become rows, with no text and no path", async () => {
  const trace = await parse(JSON.stringify(VLLM).replace("{", '{"request_rate":Infinity,'));
  assert.deepEqual(timings(trace), [["ok", 250, 100, 150], ["error", 0, 0, 0]]);
  assert.deepEqual(trace.warnings, []);
  assert.doesNotMatch(JSON.stringify([trace.records, trace.header]), /secret|private/);
  assert.equal(timings(await parse(lines({ ...VLLM, latencies: [0.2, 0.01] })))[0][3], 200);
});

Deno.test("a result without start times gives its lengths, and says so", async () => {
  const trace = await parse(lines({ ...VLLM, start_times: undefined, server_info: {} }));
  assert.deepEqual([trace.format, trace.header.notes.untimed, trace.records[0].lastChunkUs], [
    "sglang-bench",
    true,
    0,
  ]);
  assert.match(trace.warnings.join(), /no start_times/);
});

Deno.test("AIPerf's rows lose the warm-up, and read each metric in its unit", async () => {
  const row = (turn_index, ms, metadata, more) => ({
    metadata: {
      x_correlation_id: "c",
      turn_index,
      request_start_ns: 1.8e18 + ms * 1e6,
      request_end_ns: 1.8e18 + (ms + 500) * 1e6,
      ...metadata,
    },
    metrics: {
      input_sequence_length: { value: 100 + 50 * turn_index },
      output_sequence_length: { value: 10 },
      time_to_first_token: { value: 0.25, unit: "s" },
    },
    ...more,
  });
  const trace = await parse(lines(
    row(0, 0, { benchmark_phase: "warmup" }),
    row(1, 3000),
    row(0, 1000),
    row(2, 4000, {}, { error: { code: 503, message: "secret" } }),
  ));
  assert.deepEqual(timings(trace), [["ok", 2000, 250, 500], ["ok", 0, 250, 500], [
    "error",
    3000,
    250,
    500,
  ]]);
  assert.deepEqual(columns(trace, "round", "historyParent", "thinkTimeUs", "errorMessage"), [
    [1, 0, 1.5e6, ""],
    [0, -1, -1, ""],
    [2, 1, 0.5e6, "HTTP 503"],
  ]);
});

const guide = (at, more) => ({
  prompt_tokens: 9,
  output_tokens: 2,
  info: {
    timings: {
      targeted_start: at,
      request_start: at + 0.25,
      first_token_iteration: at + 0.5,
      last_token_iteration: at + 1,
    },
  },
  ...more,
});
const benchmark = (successful, errored = [], totals = {}) => ({
  requests: { successful, errored, incomplete: [] },
  metrics: {
    request_totals: { successful: successful.length, errored: errored.length, ...totals },
  },
});

Deno.test("each of GuideLLM's benchmarks is a trace", async () => {
  const text = JSON.stringify({
    benchmarks: [
      benchmark([guide(100)]),
      benchmark([guide(200)], [guide(201, { output_tokens: null })]),
    ],
  });
  const second = await parse(text, { benchmark: 2 });
  assert.deepEqual(timings(second), [["ok", 0, 250, 750], ["error", 1000, 250, 750]]);
  const runs = splitRuns(await parse(text));
  assert.deepEqual(runs.map((run) => run.table.length), [1, 2]);
  assert.deepEqual(runs[1].table.record(1), second.records[1]);
  await assert.rejects(parse(text, { benchmark: 3 }), /choose from 1 to 2/);
  const cut = await parse(
    JSON.stringify({ benchmarks: [benchmark([guide(100)], [], { incomplete: 5 })] }),
  );
  assert.match(cut.warnings.join(), /cut off 5 of 6/);
});

Deno.test("inference-perf's rows prefer the server's counts", async () => {
  const info = {
    request_metrics: { text: { input_tokens: 7 } },
    response_metrics: {
      output_tokens: 3,
      server_usage: { prompt_tokens: 9, completion_tokens: 4 },
      chunk_times: [10.25, 10.5],
    },
  };
  const trace = await parse(JSON.stringify([
    { start_time: 10, end_time: 11, info, error: null },
    {
      start_time: 12,
      end_time: 15,
      info: { ...info, response_metrics: null },
      error: { error_type: "TimeoutError" },
    },
  ]));
  assert.deepEqual(timings(trace), [["ok", 0, 250, 1000], ["timeout", 2000, 0, 3000]]);
  assert.deepEqual(columns(trace, "inputTokens", "outputTokens"), [[9, 4], [7, 0]]);
});

for (
  const [content, message] of [
    [{ request_throughput: 1, total_input_tokens: 1 }, /--save-detailed/],
    [{ request_throughput: 1, total_input_tokens: 1, server_info: {} }, /--output-details/],
    [{ benchmarks: [benchmark([], [], { successful: 4 })] }, /kept 0 of the 4.*--sample-requests/],
    [{ request_throughput: { unit: "requests/sec", avg: 1 } }, /profile_export\.jsonl/],
    [{ load_summary: {}, successes: {} }, /per_request: true/],
  ]
) {
  Deno.test(`a result without detail is refused with ${message.source}`, async () => {
    await assert.rejects(parse(lines(content)), { name: "InputError", message });
  });
}
