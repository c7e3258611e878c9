// The executable may be machine code from Bun's ahead-of-time compiler, which is experimental and
// leaves out what it takes to be unused. These hold it to the same source run by Deno, on V8.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { csvLines } from "../../src/trace/v2_writer.ts";
import { anyTrace } from "../helpers.ts";
import { BINARY, ROOT, scratch } from "./binary.ts";

/** Runs commands in a folder of `files`. Gives what each printed, and every file afterwards. */
function outputOf([program, ...first], files, commands) {
  using folder = scratch();
  for (const [name, content] of Object.entries(files)) folder.write(name, content);
  const printed = commands.map((command) => {
    const args = [...first, ...command.split(" ")];
    const { status, stdout, stderr } = spawnSync(program, args, {
      cwd: folder.root,
      encoding: "utf8",
    });
    assert.equal(status, 0, `${command}: ${stderr}`);
    return stdout;
  });
  const read = (name) => [name, readFileSync(folder.path(name), "utf8")];
  return { printed, files: Object.fromEntries(readdirSync(folder.root).map(read)) };
}

function assertSame(files, commands) {
  const source = [Deno.execPath(), "run", "-A", "--config", `${ROOT}deno.json`, `${ROOT}main.ts`];
  const compiled = outputOf([BINARY], files, commands);
  assert.deepEqual(compiled, outputOf(source, files, commands));
  return compiled.printed;
}

Deno.test("the executable simulates as the source does, with every limit met", () => {
  const tight = "--total-kv-blocks 40 --block-size-in-tokens 4 --max-num-batched-tokens 32";
  const setups = [
    "--session-mode closed-loop --concurrent-sessions 12 --scheduler priority-fcfs",
    "--session-rate 90 --num-instances 3 --routing-policy weighted --latency-model trained-physics",
    "--session-mode closed-loop --session-rate 40 --router tr --scheduler-interval 50ms",
    "--session-rate 400 --model qwen3-30b-a3b --horizon 2s --slo-ttft 300ms",
  ];
  const traces = fc.sample(anyTrace.filter(({ table }) => table.length > 20), {
    seed: 21,
    numRuns: setups.length,
  });
  const summaries = assertSame(
    Object.fromEntries(traces.map(({ table }, at) => [`${at}.csv`, [...csvLines(table)].join("")])),
    setups.map((setup, at) =>
      `${at}.csv ${tight} ${setup} --num-sessions 300 --event-log ${at}.log --trace-output out${at}`
    ),
  ).map((text) => JSON.parse(text));
  for (const key of ["preemption_count", "timed_out_requests", "still_queued", "paused_p99_ms"]) {
    assert.ok(summaries.some((summary) => summary[key] > 0), key);
  }
});

Deno.test("the executable generates, fits, sweeps and reports as the source does", () => {
  assertSame({ "c.yaml": "rate: 9\nnum-requests: 150\nworkload: chatbot\n" }, [
    "run --config c.yaml --trace-output seen --results-path results.json",
    "inspect seen.csv",
    "fit seen.csv --output p.yaml",
    "calibrate seen.csv --latency-profile p.yaml",
    "sweep seen.csv --vary max-num-seqs=4,64 --threads 2 --format csv",
    "report seen.csv --output seen.html",
  ]);
});

Deno.test("the executable reads each encoding as the source does", () => {
  const text = "Arrival Time US;input_tokens;output_tokens;tenant_id\r\n0;76,0;5;Zoë\r\n";
  const files = {
    "le.csv": Buffer.from(`\ufeff${text}`, "utf16le"),
    "be.csv": Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
    "legacy.csv": Buffer.from(text, "latin1"),
    "packed.csv.gz": gzipSync(text),
    "azure.csv": "TIMESTAMP,ContextTokens,GeneratedTokens\n11/16/2023 6:15:50 PM,396,9\n",
  };
  assertSame(files, Object.keys(files).map((name) => `convert ${name}`));
});
