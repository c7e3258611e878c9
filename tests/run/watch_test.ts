import assert from "node:assert/strict";
import { RunError } from "../../src/errors.ts";
import { watchedRun } from "./watched_run.ts";

const ids = (count) => Array.from({ length: count }, (_, id) => `${id}\n`).join("");

Deno.test("a row reaches the disk within a quarter of a second", async () => {
  let text = "";
  const run = watchedRun({ sink: { append: (more) => Promise.resolve(text += more) } });
  await run.pass(250);
  assert.equal(text, ids(3));
});

Deno.test("a slow disk holds the run back, shows in health and loses no row", async () => {
  let text = "";
  const signals = [];
  const run = watchedRun({
    sink: { append: (more) => run.clock.sleep(text ? 0 : 2000).then(() => text += more) },
    subject: { onBackpressure: (blocked) => signals.push([blocked, run.clock.nowMs()]) },
  });
  assert.equal(run.watch.health()[0].passed, true);
  await run.pass(1000);
  assert.ok(run.watch.blocked);
  assert.equal((await run.call("POST", "/api/pause")).phase, "paused", "commands still pass");
  await run.pass(2000);
  assert.deepEqual(signals, [[true, 700], [false, 2250]]);
  const { passed, held_ms, note } = run.watch.status().health.at(-1);
  assert.deepEqual([passed, held_ms], [false, 1550]);
  assert.match(note, /writing the trace fell behind/);
  await run.settled(run.watch.close());
  assert.equal(text, ids(11));
});

Deno.test("a failed write ends the run once, writes nothing more, and fails the close", async () => {
  const error = new RunError("the disk is full");
  const [failures, writes] = [[], []];
  const run = watchedRun({
    sink: { append: (text) => (writes.push(text), Promise.reject(error)) },
    subject: { onFailure: (failure) => failures.push(failure) },
  });
  await run.pass(2000);
  assert.deepEqual([failures, writes.length], [[error], 1]);
  await assert.rejects(run.settled(run.watch.close()), error);
});

Deno.test("a disk that never answers fails the close at its time limit", async () => {
  const run = watchedRun({ sink: { append: () => new Promise(() => {}) } });
  await run.pass(500);
  const refused = assert.rejects(run.watch.close(), /the trace is incomplete.* 60 s/);
  await run.clock.advance(60_000);
  await refused;
});

Deno.test("a slow terminal gets the latest figures and every new cause of failure", async () => {
  const shown = [];
  const records = [
    { arrivalUs: 0 },
    { arrivalUs: 300_000, deadlineUs: 300_001 },
    { arrivalUs: 600_000, inputTokens: 9_000_000 },
    { arrivalUs: 9e6 },
  ];
  const onProgress = ({ status, newCauses }) => {
    shown.push([status.total_requests, newCauses.length]);
    return run.clock.sleep(1100);
  };
  const run = watchedRun({ records, options: { onProgress } });
  await run.pass(2500);
  assert.deepEqual(shown, [[0, 0], [3, 2], [3, 0]]);
});

Deno.test("a broken terminal is warned of once, and the run goes on", async () => {
  const run = watchedRun({ options: { onProgress: () => Promise.reject(new Error("gone")) } });
  await run.pass(2000);
  assert.deepEqual(run.warnings, ["the terminal failed: gone"]);
  assert.equal(run.watch.status().completed_requests, 20);
  await run.settled(run.watch.close());
});
