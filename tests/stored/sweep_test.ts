// Sweep results, checkpoints and calibration reports that a release wrote. Never regenerate them.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cellSettingsOf } from "../../src/cli/sweep/cell_settings.ts";
import { Checkpoint } from "../../src/search/sweep/checkpoint.ts";
import { jobAt } from "../../src/search/sweep/job.ts";
import { planCell } from "../../src/search/sweep/plan.ts";
import { loadTrace } from "../../src/trace/load.ts";
import { traceDigest } from "../../src/trace/v2_writer.ts";
import { replay, replayJson, ROOT, scratch } from "../e2e/binary.ts";

const cwd = join(ROOT, "tests/stored/1");
const read = (name) => readFileSync(join(cwd, name), "utf8");
const SERVER = "trace.csv --latency-profile profile.yaml --total-kv-blocks 4000";
const SEARCH = `sweep ${SERVER} --num-sessions 200 --slo-ttft 40ms --max-num-seqs 8 ` +
  "--precision 90% --search rate --min 20 --max 80 --checkpoint";

/** Every key of `was` is in `is`, with its value. */
function assertHolds(is, was, path = "") {
  if (typeof was !== "object" || was === null) return assert.equal(is, was, path);
  for (const key in was) assertHolds(is[key], was[key], `${path}.${key}`);
}

Deno.test("the shards of a sweep of version 1 merge whole, in every format", () => {
  const shards = ["sweep-0.json", "sweep-1.json"];
  const cells = shards.flatMap((name) => JSON.parse(read(name)).results);
  assertHolds(replayJson(["merge", ...shards], { cwd }).results, cells);
  for (const output of [["--format", "csv"], ["--format", "table"], ["--report-html", "-"]]) {
    const { status, stdout } = replay(["merge", ...shards, ...output], { cwd });
    assert.equal(status, 0);
    assert.match(stdout, /max-num-seqs/);
  }
});

Deno.test("a checkpoint of the first release resumes, and is told apart under other flags", () => {
  using folder = scratch();
  const path = folder.write("points.jsonl", read("checkpoint.jsonl"));
  const saved = read("checkpoint.jsonl").trim().split("\n").slice(1).map((l) => JSON.parse(l));
  const { stdout, stderr } = replay([...SEARCH.split(" "), path], { cwd });
  const { answer, results: [{ points }] } = JSON.parse(stdout);
  assert.match(stderr, /resuming with 7 points/);
  assert.equal(answer, 28.3);
  for (const { measurement } of saved) {
    assertHolds(points.find((point) => point.duration_s === measurement.duration_s), measurement);
  }
  folder.write("points.jsonl", read("checkpoint.jsonl"));
  const other = replayJson([...SEARCH.split(" "), path, "--seed", 7], { cwd });
  assert.match(other.warnings[0], /of another release.*every point runs again/);
  assert.ok(readFileSync(path, "utf8").startsWith(read("checkpoint.jsonl")));
});

Deno.test("a live checkpoint of the first release resumes, with a word on headers", async () => {
  const trace = await loadTrace(join(cwd, "trace.csv"));
  const opened = async (more) => {
    // Nothing is sent: this is only the name that the points were saved under.
    const flags = { serverUrl: ["http://127.0.0.1:42319"], apiKey: "", search: "concurrency" };
    const all = {
      ...flags,
      sloE2e: [["", 9e6]],
      duration: 1e6,
      cancelSessionOnFailure: true,
      ...more,
    };
    const { job } = await planCell(trace, cellSettingsOf(all), "concurrency", {}, () => {});
    const warnings = [];
    const path = join(cwd, "checkpoint-live.jsonl");
    const file = new Checkpoint(path, traceDigest(trace), [job], { warn: (w) => warnings.push(w) });
    return [file.get(jobAt(job, "concurrency", 2))?.injected_requests, warnings.join()];
  };
  assert.deepEqual(await opened({}), [2, ""]);
  assert.match((await opened({ header: ["x-tenant:a"] })).join(), /^2,.*did not note headers/);
  assert.match((await opened({ apiFormat: "chat" })).join(), /^,.*runs again/);
});

Deno.test("a calibration report of version 1 is still what its inputs give", () => {
  const { known_limitations: _, ...was } = JSON.parse(read("calibration.json"));
  assertHolds(replayJson(`calibrate ${SERVER} --slo-ttft 20ms`.split(" "), { cwd }), was);
});
