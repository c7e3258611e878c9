// Past a limit, the binary refuses with one message, under a cap on processor time and memory.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { BINARY, scratch } from "./binary.ts";

const NAMES = "arrival_time_us,input_tokens,output_tokens";
/** 20 s of CPU, and 1 GB of address space for the runtime and the data together. */
const CAPS = "ulimit -t 20; ulimit -v 1000000";
const MIB = 2 ** 20;

/** Gzip members join, so a gigabyte costs no more to make than a megabyte. */
const bomb = (unit) =>
  Buffer.concat([
    gzipSync(`${NAMES}\n`),
    ...Array(1024).fill(gzipSync(unit.repeat(MIB / unit.length))),
  ]);
const nested = (depth) =>
  depth === 0 ? [] : [{ type: "subagent", t: 0, requests: nested(depth - 1) }];
const laughs = Array.from(
  { length: 12 },
  (_, at) => `a${at + 1}: &a${at + 1} [${Array(9).fill(`*a${at}`)}]`,
);

for (
  const [name, kind, content, message] of [
    ["a gzip bomb of blank lines", "trace", () => bomb("\n"), /expands over the limit/],
    [
      "an endless line",
      "trace",
      () => `${NAMES}\n${"1".repeat(65 * MIB)}`,
      /line at byte 43 is over the limit/,
    ],
    [
      "a number of a million digits",
      "trace",
      () => `${NAMES}\n0,${"1".repeat(MIB)}x,1\n`,
      /too long for a number/,
    ],
    [
      "a line of spaces and marks",
      "trace",
      () => `${"# ".repeat(MIB)}\n${" ".repeat(MIB)}x\n`,
      /no known columns/,
    ],
    [
      "too many columns",
      "trace",
      () => `${NAMES}\n0,1,1${",".repeat(5000)}\n`,
      /over 4096 columns/,
    ],
    ["too many tokens", "trace", () => `${NAMES}\n0,100000001,1\n`, /over the limit of 100000000/],
    [
      "too many rounds",
      "trace",
      () => `${NAMES},session_id\n${"0,1,1,s\n".repeat(100_001)}`,
      /more than 100000 rounds/,
    ],
    ["deep JSON", "trace", () => "[".repeat(MIB), /expected a JSON object/],
    [
      "deep subagents",
      "trace",
      () => JSON.stringify({ block_size: 1, requests: nested(70) }),
      /nested over 64/,
    ],
    ["large YAML", "config", () => `#${" ".repeat(MIB)}\n`, /larger than the limit/],
    ["deep YAML", "config", () => `a: ${"[".repeat(MIB / 2)}`, /nested over 64/],
    [
      "YAML of many keys",
      "config",
      () => Array.from({ length: 50_000 }, (_, n) => `k${n}: 1\n`).join(""),
      /not a flag/,
    ],
    ["a YAML alias bomb", "config", () => `a0: &a0 [1]\n${laughs.join("\n")}`, /alias/],
    ["a YAML alias that holds itself", "config", () => "a: &a [*a]", /alias/],
  ]
) {
  Deno.test(`${name} is refused within the caps`, () => {
    using folder = scratch();
    const args = [...(kind === "config" ? ["--config"] : []), folder.write("file", content())];
    const { status, stderr } = spawnSync("sh", ["-c", `${CAPS}; exec "$0" "$@"`, BINARY, ...args], {
      encoding: "utf8",
    });
    assert.equal(status, 2, stderr);
    assert.match(stderr, /^replay: error: [^\n]{1,400}\n$/);
    assert.match(stderr, message);
  });
}
