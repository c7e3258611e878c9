import assert from "node:assert/strict";
import fc from "fast-check";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { runFields, runRecord } from "../../src/engine/run_record.ts";
import { makeHeader } from "../../src/trace/header.ts";
import { csvLines, inlineHeader, RowFormat } from "../../src/trace/v2_writer.ts";
import { anyOptions, anyTrace, parse, recordsOf, simulate, traceOf } from "../helpers.ts";
import { tokensOf } from "../sim/oracle.ts";

const NAMES = "arrival_time_us,input_tokens,output_tokens";
const textOf = (trace) => inlineHeader(trace.header) + [...csvLines(trace.table)].join("");

Deno.test("writing and reading a trace changes nothing, however the bytes arrive", async () => {
  const property = fc.asyncProperty(
    anyTrace,
    fc.integer({ min: 1, max: 300 }),
    async (trace, chunkBytes) => {
      const read = await parse(textOf(trace), { chunkBytes });
      assert.deepEqual([read.records, read.header, read.warnings], [
        recordsOf(trace),
        trace.header,
        [],
      ]);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 100 });
});

Deno.test("any text reads back unchanged, and none starts a formula", async () => {
  const awkward = fc.string({ unit: fc.constantFrom(..."=+-@'\",;\t\r\n é😀#a1") });
  const property = fc.asyncProperty(awkward, async (text) => {
    const trace = traceOf([{ sessionId: text, finishReason: text }]);
    assert.deepEqual((await parse(textOf(trace))).records, recordsOf(trace));
    assert.doesNotMatch([...csvLines(trace.table)][1], /^0,,,,"?[=+\-@\t\r]/);
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

Deno.test("the trace of a run gives that run's prompts and sharing", async () => {
  const sharing = ({ requests }) => {
    const tokens = requests.map((request) => tokensOf(request.segments()));
    const common = (a, b) => [...a, NaN].findIndex((token, at) => token !== b[at]);
    return requests.map((
      r,
      at,
    ) => [r.id, r.sessionId, r.promptTokens, tokens.map((t) => common(t, tokens[at]))]);
  };
  const property = fc.asyncProperty(anyTrace, anyOptions, async (trace, options) => {
    const run = simulate(trace, options);
    const format = new RowFormat(runFields(run.engine.workload));
    const rows = run.requests.map((request) => format.row(runRecord(request)));
    const again = simulate(await parse(format.names + rows.join("")));
    assert.deepEqual(sharing(again), sharing(run));
  });
  await fc.assert(property, { seed: 7, numRuns: 100 });
});

Deno.test("BLIS's 27 columns come first, each number cell filled, and ours trail", () => {
  const [names, row] = csvLines(traceOf([{ hashIds: "1 2", hashBlockTokens: 4 }]).table);
  assert.equal(
    names,
    "request_id,client_id,tenant_id,slo_class,session_id,round_index,prefix_group,prefix_length," +
      "streaming,input_tokens,output_tokens,text_tokens,image_tokens,audio_tokens,video_tokens," +
      "reason_ratio,model,deadline_us,server_input_tokens,arrival_time_us,send_time_us," +
      "first_chunk_time_us,last_chunk_time_us,num_chunks,status,error_message,finish_reason," +
      "hash_ids,hash_block_size\n",
  );
  assert.equal(row, "0,,,,,0,,0,true,10,5,0,0,0,0,0,,0,0,0,0,0,0,0,ok,,,1 2,4\n");
});

Deno.test("an empty think time is unrecorded, and 0 is a real zero", async () => {
  const { records } = await parse(`${NAMES},think_time_us\n0,1,1,\n0,1,1,0\n0,1,1,-5\n`);
  assert.deepEqual(records.map((record) => record.thinkTimeUs), [-1, 0, 0]);
});

Deno.test("an unknown header key and a misspelt column each get a warning", async () => {
  const { warnings, header } = await parse(
    `# trace_version: 3\n# colour: red\n# kv_offload: {a: 1}\n${NAMES},sesion_id,notes\n0,1,1,a,b\n`,
  );
  assert.deepEqual([warnings.length, header.kv_offload], [2, { a: 1 }]);
  assert.match(warnings.join("\n"), /line 2.*"colour"[^]*did you mean session_id/);
});

Deno.test("a recording that did not finish opens with its gaps closed", async () => {
  const header = inlineHeader(makeHeader({ notes: { unfinished: true } }));
  const rows = "0,9,9,s,0,\n0,9,9,s,3,2\n0,9,9,s,2,1\n0,9,9,s,4,3";
  const trace = await parse(`${header}${NAMES},session_id,round_index,history_parent\n${rows}`);
  assert.deepEqual(trace.records.map((r) => [r.round, r.historyParent]), [[0, -1], [2, 1], [
    1,
    -1,
  ]]);
  assert.match(trace.warnings.join("\n"), /cut off[^]*did not finish/);
  assert.equal(summarizeSimulation(simulate(trace).simulation).completed_requests, 3);
});

const SESSIONS = `${NAMES},session_id,round_index,parents\n`;
for (
  const [name, text, message] of [
    ["an empty file", "", /the trace is empty/],
    ["a file with no rows", `${NAMES}\n`, /the trace is empty/],
    [
      "a missing column",
      "arrival_time_us,input_token,output_tokens\n0,1,1\n",
      /line 1: the column input_tokens is missing.*"input_token"/,
    ],
    ["a repeated column", `${NAMES},Input Tokens\n0,1,1,2\n`, /input_tokens appears twice/],
    [
      "a negative count",
      `${NAMES}\n0,1,1\n0,-5,1\n`,
      /line 3, column 2 \(input_tokens\): "-5" is negative/,
    ],
    ["a word for a count", `${NAMES}\n0,1,many\n`, /line 2, column 3.*"many" is not a number/],
    ["a fraction of a token", `${NAMES}\n0,1.5,1\n`, /not a whole number/],
    ["an empty count", `${NAMES}\n0,,1\n`, /column 2.*the cell is empty/],
    ["too many cells", `${NAMES}\n0,1,1,7\n`, /line 2: 4 cells under 3/],
    ["too few cells", `${NAMES}\n0,1\n0,1,1\n`, /line 2: 2 cells under 3/],
    ["a quote left open", `${NAMES},model\n0,1,1,"a\n0,1,1,b\n`, /line 2: a quote is never closed/],
    [
      "a fault after a cell of two lines",
      `${NAMES},model\n0,1,1,"a\nb"\n0,x,1,\n`,
      /line 4, column 2/,
    ],
    ["an unknown status", `${NAMES},status\n0,1,1,fine\n`, /"fine" is not known/],
    [
      "a repeated id",
      `${NAMES},request_id\n0,1,1,4\n0,1,1,4\n`,
      /line 3: request_id 4 is also.*line 2/,
    ],
    [
      "a gap in rounds",
      `${SESSIONS}0,1,1,s,0,\n0,1,1,s,2,\n`,
      /line 3: session "s" has a gap.*no round 1/,
    ],
    [
      "a repeated round",
      `${SESSIONS}0,1,1,s,0,\n0,1,1,s,0,\n`,
      /line 3: session "s" repeats round 0/,
    ],
    [
      "an unknown parent",
      `${SESSIONS}0,1,1,s,0,\n0,1,1,s,1,7\n`,
      /"s" round 1 has the unknown parent "7"/,
    ],
    [
      "a cycle",
      `${SESSIONS}0,1,1,s,0,1\n0,1,1,s,1,\n`,
      /"s" has a cycle: round 0 waits for 1 waits for 0/,
    ],
    ["hashes without a size", `${NAMES},hash_ids\n0,1,1,4 5\n`, /no hash_block_size/],
    [
      "another time unit",
      `# time_unit: ms\n${NAMES}\n0,1,1\n`,
      /line 1.*time_unit.*"ms" is not known/,
    ],
    ["a later version", `# trace_version: 4\n${NAMES}\n0,1,1\n`, /versions 2 and 3/],
    [
      "a later format of ours",
      `# mode: real\n# # replay: {"format":2}\n${NAMES}\n0,1,1\n`,
      /newer replay/,
    ],
  ]
) {
  Deno.test(`${name} is refused with its place and cause`, async () => {
    await assert.rejects(parse(text), { name: "InputError", message });
  });
}

Deno.test("rows read the same whether or not they are spelled plainly", async () => {
  const property = fc.asyncProperty(
    anyTrace,
    fc.array(fc.boolean(), { minLength: 1 }),
    async (trace, isOdd) => {
      const [names, ...rows] = csvLines(trace.table);
      const respelled = rows.map((row, at) =>
        isOdd[at % isOdd.length] ? row.replaceAll(",", " ,") : row.replace("\n", "\r\n")
      );
      assert.deepEqual(
        (await parse(names + respelled.join(""), { chunkBytes: 400 })).records,
        recordsOf(trace),
      );
    },
  );
  await fc.assert(property, { seed: 11, numRuns: 50 });
});
