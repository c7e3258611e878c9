// Files as people, Windows and spreadsheets save them give the same result, or say why not.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { parseHeader } from "../../src/trace/header.ts";
import { YamlFile } from "../../src/trace/yaml_file.ts";
import { parse } from "../helpers.ts";
import { replay, scratch } from "../e2e/binary.ts";

const ROWS = [
  ["session_id", "streaming", "input_tokens", "output_tokens", "reason_ratio", "arrival_time_us"],
  ["café", "true", "1276", "76", "0.25", "1780000000123456"],
  ["Müller", "false", "12", "7", "0", "1780000000223456"],
];
const csv = (rows = ROWS, separator = ",") =>
  rows.map((row) => `${row.join(separator)}\n`).join("");
const respelled = (from, to) => csv().replace(from, to);
const utf16 = (text) => Buffer.from(text, "utf16le");

/** What any text file may go through. */
const ENCODINGS = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  "UTF-16": (text) => utf16(`\ufeff${text}`),
  "UTF-16, big-endian": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16 without a mark": utf16,
  "a legacy code page": (text) => Buffer.from(text, "latin1"),
  "CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "CR alone": (text) => text.replaceAll("\n", "\r"),
  "blank lines": (text) => `\n${text.replaceAll("\n", "\n\n")}`,
  "no last line end": (text) => text.trimEnd(),
  "gzip": (text) => gzipSync(text),
};

const SHEETS = {
  "semicolons and decimal commas": csv(ROWS, ";").replace("0.25", "0,25"),
  "tabs": csv(ROWS, "\t"),
  "spaces after the commas": csv(ROWS, ", "),
  "every cell quoted": csv(ROWS.map((row) => row.map((cell) => `"${cell}"`))),
  "other case and spacing in names": respelled(
    "input_tokens,output_tokens",
    " Input Tokens ,OUTPUT-TOKENS",
  ),
  "TRUE": respelled("true", "TRUE"),
  "76.0": respelled(",76,", ",76.0,"),
  "a thousands comma": respelled("1276", '"1,276"'),
  "a thousands space": respelled("1276", "1\u00a0276"),
  "exact scientific notation": respelled("1780000000123456", "1.780000000123456E+15"),
  "rows of empty cells": respelled("Müller", ",,,,,\nMüller"),
  "reordered columns": csv(ROWS.map((row) => row.toReversed())),
  "extra columns": csv(ROWS.map((row, at) => [at || "", ...row, at || "notes", ""])),
  "a title above the names": `Traffic of 3 May, rack 7\n\n${csv()}`,
  "Excel's sep line": `sep=;\n${csv(ROWS, ";")}`,
  "two encodings": Buffer.concat([
    Buffer.from(csv(ROWS.slice(0, 2))),
    Buffer.from(csv([ROWS[2]]), "latin1"),
  ]),
};

const encoded = Object.entries(ENCODINGS).map(([name, encode]) => [name, encode(csv())]);
for (const [name, content] of [...encoded, ...Object.entries(SHEETS)]) {
  Deno.test(`a CSV with ${name} reads the same`, async () => {
    const { records } = await parse(content, { chunkBytes: 7 });
    assert.deepEqual(
      records.map((
        r,
      ) => [r.sessionId, r.streaming, r.inputTokens, r.outputTokens, r.reasonRatio, r.arrivalUs]),
      [["café", 1, 1276, 76, 0.25, 1780000000123456], ["Müller", 0, 12, 7, 0, 1780000000223456]],
    );
  });
}

Deno.test("JSON Lines read the same in every encoding, and with other spellings", async () => {
  const text = '{"session_id":"é","timestamp":5,"input_length":76,"output_length":7}\n'.repeat(2);
  const others = [
    text.replaceAll("input_length", "Input Length"),
    text.replaceAll("76", '"76.0"'),
    `# title\n${text}`,
  ];
  const { records } = await parse(text);
  assert.equal(records[1].inputTokens, 76);
  for (const content of [...Object.values(ENCODINGS).map((encode) => encode(text)), ...others]) {
    assert.deepEqual((await parse(content)).records, records);
  }
});

Deno.test("header, config and workload files read the same in every encoding, and with a title", () => {
  using folder = scratch();
  const data = folder.write("data", csv());
  const commands = [
    ["workload_spec: café\nserver:\n  gpu_memory_utilization: 0.85\n", [
      "convert",
      data,
      "--trace-header",
    ]],
    ["# café\nnum-requests: 3\nrate: 0.85\n", ["generate", "--config"]],
    [
      "aggregate_rate: 0.85\nnum_requests: 3\nclients:\n  - id: café\n    rate_fraction: 1\n" +
      "    arrival: {process: poisson}\n" +
      "    input_distribution: {type: constant, params: {value: 9}}\n" +
      "    output_distribution: {type: constant, params: {value: 9}}\n",
      ["generate", "--workload-spec"],
    ],
  ];
  const forms = [
    ...["UTF-16", "a legacy code page"].map((name) => ENCODINGS[name]),
    (text) => `\ufeffSettings for rack 7\n${text}`.replace("0.85", "0,85").replaceAll("\n", "\r\n"),
    (text) =>
      text.replace(/^\w+/gm, (key) => key.toUpperCase().replace("_", " ")).replace(": 3", ": 3.0"),
  ];
  for (const [text, args] of commands) {
    const run = (content) => replay([...args, folder.write("file", content)]);
    const { status, stdout, stderr } = run(text);
    assert.equal(status, 0, stderr);
    for (const form of forms) assert.equal(run(form(text)).stdout, stdout, String(form));
  }
});

Deno.test("YAML may be indented with tabs or spaced with no-break spaces, but not repeat a key", () => {
  const read = (text) => parseHeader(new YamlFile(text, "h.yaml"), assert.fail);
  assert.equal(read("server:\n\tblock_size:\u00a032\n").server.block_size, 32);
  assert.throws(() => read("mode: real\nmode: real\n"), /line 2, column 1: "mode" is given twice/);
});

Deno.test("the header of a single stream survives a spreadsheet", async () => {
  const header =
    '# session_context_growth: accumulate;;;\n"# # replay: {""format"":1,""a"":2}";;;\n';
  const trace = await parse(header + csv(ROWS, ";"));
  assert.deepEqual([trace.header.session_context_growth, trace.header.notes], ["accumulate", {
    a: 2,
  }]);
});

const azure = (...times) =>
  `TIMESTAMP;ContextTokens;GeneratedTokens\n${times.map((t) => `${t};1;1\n`).join("")}`;

Deno.test("dates read the same in other spellings", async () => {
  for (
    const times of [
      ["2023-11-16T23:59:59.5Z", "2023-11-17T05:30:01+05:30"],
      ["2023/11/16 23:59:59.5", "2023/11/17 0:00:01"],
      ["16.11.2023 23:59:59,5", "17.11.2023 00:00:01"],
      ["11/16/2023 11:59:59.5 PM", "11/17/23 12:00:01 AM"],
      ["12/11/2023 23:59:59.5", "13/11/2023 00:00:01"],
      ["16-Nov-2023 23:59:59.5", "November 17, 2023 00:00:01"],
      ["03/04/2023 10:00:00.5", "03/04/2023 10:00:02"],
    ]
  ) assert.equal((await parse(azure(...times))).records[1].arrivalUs, 1_500_000, times[0]);
});

Deno.test("a last row that a crash cut off is dropped with a warning", async () => {
  const json = '{"timestamp":5,"input_length":76,"output_length":7}\n';
  for (
    const text of [
      `${csv()}x,true,12`,
      `${csv()}x,true,12,7,0,`,
      `${csv()}"x`,
      json + json + json.slice(0, 20),
    ]
  ) {
    const { records, warnings } = await parse(text);
    assert.equal(records.length, 2);
    assert.match(warnings.join(), /line [34]: the last row is cut off/);
  }
});

for (
  const [name, content, message] of [
    [
      "a rounded timestamp",
      respelled("1780000000123456", "1.78E+15"),
      /line 2, column 6.*a spreadsheet rounded it/,
    ],
    ["1.276 tokens", respelled("1276", "1.276"), /"1.276" is ambiguous/],
    ["1,276 between semicolons", csv(ROWS, ";").replace("1276", "1,276"), /"1,276" is ambiguous/],
    ["a decimal comma between commas", respelled("0.25", "0,25"), /line 2: 7 cells under 6/],
    [
      "day and month that could swap",
      azure("03/04/2023 23:00:00", "04/04/2023 01:00:00"),
      /line 3.*ambiguous/,
    ],
    ["a time without seconds", azure("11/16/2023 18:15"), /has no seconds.*spreadsheet/],
    ["a time cut to minutes and seconds", azure("15:46.7"), /not a date with a time.*spreadsheet/],
    ["a workbook", Buffer.from("PK\x03\x04abcd"), /save it as CSV/],
    ["gzip that is cut short", gzipSync(csv()).subarray(0, 60), /gzip data is damaged/],
  ]
) {
  Deno.test(`${name} is refused, with the cause`, async () => {
    await assert.rejects(parse(content), { name: "InputError", message });
  });
}
