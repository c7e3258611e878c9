import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { parquetWriteBuffer } from "hyparquet-writer";
import { parseColumns } from "../../src/trace/read_options.ts";
import { Workload } from "../../src/workload/workload.ts";
import { replay, replayJson, scratch } from "../e2e/binary.ts";
import { parse } from "../helpers.ts";
import { columns, described, iso, lines, load, times } from "./files.ts";

const csv = (...rows) =>
  [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => `${row}\n`).join("");
const parquet = (rows, options) =>
  new Uint8Array(parquetWriteBuffer({
    columnData: Object.keys(rows[0]).map((name) => ({ name, data: rows.map((row) => row[name]) })),
    ...options,
  }));
const mapped = (map, more) => ({ columns: parseColumns(map), ...more });

const CHAT = [
  { timestamp: iso(9.5), prompt_tokens: 150, completion_tokens: 30, conversation_id: "a" },
  { timestamp: iso(0.12), prompt_tokens: 100, completion_tokens: 20, conversation_id: "a" },
];
const dated = CHAT.map((row) => ({
  ...row,
  timestamp: new Date(row.timestamp),
  prompt_tokens: BigInt(row.prompt_tokens),
}));

for (
  const [name, content] of Object.entries({
    "CSV": csv(...CHAT),
    "JSON Lines": lines(...CHAT),
    "JSON Lines under a title": `Export of 1 March\n${lines(...CHAT)}`,
    "a JSON array": JSON.stringify(CHAT, null, 2),
    "objects over several lines": CHAT.map((row) => JSON.stringify(row, null, 2)).join("\n"),
    "nested objects with NaN": lines(
      ...CHAT.map(({ timestamp, conversation_id, ...usage }) => ({
        timestamp,
        conversation_id,
        usage,
        x: 7,
      })),
    )
      .replaceAll('"x":7', '"x":NaN'),
    "Parquet": parquet(dated, { rowGroupSize: 1 }),
    "Parquet with gzip inside": parquet(dated, {
      codec: "GZIP",
      compressors: { GZIP: (bytes) => gzipSync(bytes) },
    }),
  })
) {
  Deno.test(`a table as ${name} needs no flag, and its rounds go by time`, async () => {
    using folder = scratch();
    for (
      const trace of [
        await parse(content, { chunkBytes: 9 }),
        await load(folder.write("t", content)),
      ]
    ) {
      assert.deepEqual(
        columns(trace, "round", "arrivalUs", "inputTokens", "outputTokens", "historyParent"),
        [
          [1, 9_380_000, 150, 30, 0],
          [0, 0, 100, 20, -1],
        ],
      );
      assert.deepEqual(trace.warnings, []);
    }
  });
}

Deno.test("an array on one long line is read in pieces", async () => {
  const rows = times(
    300,
    (at) => ({ ...CHAT[0], conversation_id: at, text: 'a,"}\\'.repeat(1000) }),
  );
  assert.equal((await parse(JSON.stringify(rows))).records.length, 300);
});

Deno.test("--columns takes dotted paths and sums, and moments or lengths of time", async () => {
  const row = {
    a: { "b.c": 10.5, n: [3, 4] },
    out: 2,
    first: 10.75,
    last: 11,
    ttft_ms: 250,
    took: 0.5,
  };
  for (const timings of ["first_token=first,end=last", "first_token=ttft_ms,latency=took"]) {
    const options = mapped(`time=a.b.c,input=a.n.0+a.n.1,output=out,${timings}`, { timeUnit: "s" });
    assert.deepEqual(
      columns(
        await parse(lines(row), options),
        "inputTokens",
        "sendUs",
        "firstChunkUs",
        "lastChunkUs",
      ),
      [
        [7, 10.5e6, 10.75e6, 11e6],
      ],
    );
  }
});

Deno.test("a time's unit comes from its name or its size, and is never guessed", async () => {
  const gapUs = async (name, first, second, options) =>
    (await parse(
      csv(...[first, second].map((time) => ({ [name]: time, input_tokens: 1, output_tokens: 1 }))),
      options,
    ))
      .records[1].arrivalUs;
  assert.equal(await gapUs("arrived_at", 0, 1.5), 1.5e6);
  assert.equal(await gapUs("Start time (ms)", 0, 1500), 1.5e6);
  assert.equal(await gapUs("timestamp", 1.75e9, 1.75e9 + 1.5), 1.5e6);
  assert.equal(await gapUs("timestamp", "1750000000000000000", "1750000001500000000"), 1.5e6);
  assert.equal(await gapUs("timestamp", 0, 1500, { timeUnit: "ms" }), 1.5e6);
  await assert.rejects(
    gapUs("timestamp", 0, 1500),
    /unit of "timestamp" cannot be told.*--time-unit/,
  );
});

Deno.test("times on two clocks are refused if asked for, and else given up", async () => {
  const text = csv({ start_time: 1.75e9, end_time: 27536.5, input_tokens: 1, output_tokens: 1 });
  await assert.rejects(parse(text, mapped("end=end_time")), /another clock/);
  const trace = await parse(text);
  assert.deepEqual([trace.records[0].lastChunkUs, trace.warnings.length], [0, 1]);
});

Deno.test("with an end and a latency, the start follows", async () => {
  const row = (end, latency_s) => ({
    end_time: iso(end),
    latency_s,
    input_tokens: 1,
    output_tokens: 1,
  });
  assert.deepEqual(columns(await parse(csv(row(10, 1), row(11, 8))), "arrivalUs").flat(), [6e6, 0]);
});

Deno.test("a refusal lists all that is missing, and its line can be pasted", async () => {
  const text = csv({ when: 0, "resp toks": 2, "req toks": 9, prompt_cost: 1, prompt: "secret" });
  const { message } = await parse(text).catch((error) => error);
  assert.match(message, /input and output tokens.*the time.*unit of "when"/);
  assert.doesNotMatch(message, /secret/);
  const trace = await parse(text, mapped(/--columns '(.*)'/.exec(message)[1], { timeUnit: "s" }));
  assert.deepEqual(columns(trace, "inputTokens", "outputTokens"), [[9, 2]]);
  await assert.rejects(parse("a,b\n1,2\n"), /--columns 'input=NAME,output=NAME'/);
  await assert.rejects(
    parse(text, mapped("input=req_tok,output=nope")),
    /"req_tok" for input \(did you mean "req toks"\?\), and there is no column "nope" for output,/,
  );
});

Deno.test("LiteLLM's calls are filtered, and keep their timings and failures", async () => {
  const call = (more) => ({
    call_type: "acompletion",
    startTime: iso(0),
    completionStartTime: iso(1),
    endTime: iso(3),
    prompt_tokens: 9,
    completion_tokens: 4,
    cache_hit: "False",
    status: "success",
    api_key: "secret",
    ...more,
  });
  const trace = await parse(csv(
    call(),
    call({ cache_hit: "True" }),
    call({ call_type: "aembedding" }),
    call({ status: "failure", completion_tokens: "", completionStartTime: "" }),
    call({ completionStartTime: iso(3) }),
  ));
  assert.deepEqual(
    trace.records.map((
      r,
    ) => [r.status, r.firstChunkUs && r.firstChunkUs - r.sendUs, r.lastChunkUs - r.sendUs]),
    [
      ["ok", 1e6, 3e6],
      ["error", 0, 3e6],
      ["ok", 0, 3e6],
    ],
  );
  assert.deepEqual(trace.interpretation.left_out, { answered_by_gateway: 1, other_calls: 1 });
  assert.doesNotMatch(JSON.stringify(trace.records), /secret/);
});

Deno.test("Anthropic's cached tokens are part of the prompt, and a missing session is none", async () => {
  const row = {
    input_tokens: 2,
    cache_read_input_tokens: 90,
    cache_creation_input_tokens: 8,
    output_tokens: 1,
    session_id: "None",
  };
  const figures = described(await parse(csv(row, row)));
  assert.deepEqual([figures.total_input_tokens, figures.sessions, figures.best_cache_hit_rate], [
    200,
    0,
    0.45,
  ]);
});

Deno.test("a wait after a round is the next one's think time, and a bare prefix is history", async () => {
  const round = (round_idx, prefix_len) => ({
    session_id: "s",
    round_idx,
    arrival_time: 40,
    prefix_len,
    input_len: 10,
    output_len: 5,
    tool_wait_after_ms: 7 + round_idx,
  });
  const trace = await parse(csv(round(1, 12), round(0, 0)), { timeUnit: "ms" });
  assert.deepEqual(columns(trace, "inputTokens", "historyTokens", "thinkTimeUs", "arrivalUs"), [[
    22,
    12,
    7000,
    7000,
  ], [10, -1, -1, 0]]);
  const call = { input_toks: 10, output_toks: 1, tool_duration_ns: 5e6 };
  const chain = await parse(lines({ arrival_time_ns: 0, sub_requests: [call, call] }));
  assert.deepEqual(columns(chain, "round", "thinkTimeUs"), [[0, -1], [1, 5000]]);
});

Deno.test("history is not inferred against the evidence, and a flag overrules it", async () => {
  const session = (prompts, more) =>
    parse(
      csv(
        ...prompts.map((prompt_tokens) => ({
          session_id: "s",
          prompt_tokens,
          completion_tokens: 10,
          ...more,
        })),
      ),
    );
  const growing = await session([100, 200, 300]);
  assert.equal(described(growing).best_cache_hit_rate, 0.53);
  assert.equal(described(growing, { contextGrowth: "none" }).best_cache_hit_rate, 0);
  assert.equal(
    described(growing, { contextGrowth: "accumulate" }).total_input_tokens,
    100 + 310 + 620,
  );
  assert.deepEqual(
    columns(await session([100, 200], { cached_tokens: 16 }), "historyTokens").flat(),
    [-1, 16],
  );
  const warnings = [];
  const unclear = await session([90, 50, 70, 40, 60, 30]);
  new Workload(unclear, {}, (warning) => warnings.push(warning));
  assert.equal(described(unclear).best_cache_hit_rate, 0);
  assert.match(warnings.join(), /--session-context-growth accumulate/);
});

for (
  const [name, content, message] of [
    [
      "ShareGPT",
      JSON.stringify([{ id: "a", conversations: [{ from: "human", value: "hi" }] }]),
      /ShareGPT.*tokenizer/,
    ],
    [
      "WildChat",
      lines({ conversation: [{ content: "hi" }], timestamp: iso(0) }),
      /WildChat.*tokenizer/,
    ],
    [
      "OpenAI batch output",
      lines({
        custom_id: "a",
        response: { body: { created: 1.75e9, usage: { prompt_tokens: 1, completion_tokens: 1 } } },
      }),
      /OpenAI batch output.*--columns/,
    ],
    [
      "LangSmith",
      csv({ run_type: "llm", trace_id: "t", prompt_tokens: 1, completion_tokens: 1 }),
      /LangSmith/,
    ],
    ["ServeGen", "0,0.5,1.2,Gamma,0.7,2.8\n600,0.4,1.1,Weibull,0.9,2.4\n", /ServeGen/],
    [
      "a bad count",
      csv(CHAT[0], { ...CHAT[1], prompt_tokens: "x" }),
      /line 3, column 2 \(prompt_tokens\): "x" is not a number/,
    ],
    [
      "a row without its time",
      lines(CHAT[0], { ...CHAT[1], timestamp: null }),
      /line 2 \(timestamp\): the time is missing/,
    ],
    ["an array that is cut off", JSON.stringify(CHAT).slice(0, -1), /is it whole/],
    ["Parquet that is cut off", parquet(dated).subarray(0, 90), /cannot read it as Parquet/],
  ]
) {
  Deno.test(`${name} is refused, with what to do`, async () => {
    await assert.rejects(parse(content), { name: "InputError", message });
  });
}

Deno.test("through the binary, a table without times needs a traffic flag, also once converted", () => {
  using folder = scratch();
  const path = folder.write(
    "t.parquet",
    parquet(CHAT.map((row, at) => ({ a: row.prompt_tokens, b: 5, task_id: `s${at}` }))),
  );
  const map = ["--columns", "input=a,output=b"];
  assert.deepEqual(replayJson(["inspect", path, ...map]).columns, {
    input: "a",
    output: "b",
    session: "task_id",
  });
  const input = replay(["convert", path, ...map]).stdout;
  assert.match(replay([], { input }).stderr, /error: .*--session-rate/);
  assert.equal(replayJson(["--session-rate", 5], { input }).total_input_tokens, 250);
});

Deno.test("a row of sums is no request, and a key that comes late is still read", async () => {
  const row = { prompt_tokens: 10, completion_tokens: 1 };
  const summed = await parse(
    csv(...times(5, () => row), { prompt_tokens: 50, completion_tokens: 5 }),
  );
  assert.deepEqual([summed.records.length, summed.interpretation.left_out], [5, { sums: 1 }]);
  const late = await parse(lines(...times(1100, () => row), { ...row, session_id: "a" }));
  assert.equal(late.records.at(-1).sessionId, "a");
});

Deno.test("a request without an end among timed ones is a caveat", async () => {
  const { warnings } = await parse(
    csv({ ...CHAT[0], latency_ms: 5 }, { ...CHAT[1], latency_ms: "n/a" }),
  );
  assert.match(warnings.join(), /1 request had no end/);
});

Deno.test("a date and a clock in two columns are one time", async () => {
  const row = (date, time) => ({ date, time, prompt_tokens: 1, completion_tokens: 1 });
  const trace = await parse(csv(row("2026-03-01", "23:59:59.5"), row("2026-03-02", "00:00:01")));
  assert.deepEqual([trace.records[1].arrivalUs, trace.interpretation.columns.time], [
    1.5e6,
    "date+time",
  ]);
});

Deno.test("a latency of unknown unit is used only when it is asked for", async () => {
  const text = csv({ timestamp: 5, prompt_tokens: 1, completion_tokens: 1, latency: 2 });
  const spare = await parse(text, { timeUnit: "ms" });
  assert.deepEqual([spare.interpretation.columns.latency, spare.warnings], [undefined, []]);
  const asked = await parse(text, mapped("latency=latency", { timeUnit: "ms" }));
  assert.equal(asked.records[0].lastChunkUs, 7000);
});
