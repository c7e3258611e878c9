import assert from "node:assert/strict";
import { parseShard, parseStartAt } from "../../src/cli/flags/shard.ts";

const shardOf = (text, environment = {}) => {
  const { index, count } = parseShard(text, environment);
  return `${index}/${count}`;
};
const STEP = {
  SLURM_JOB_ID: "7",
  SLURM_STEP_ID: "0",
  SLURM_STEP_NUM_TASKS: "3",
  SLURM_PROCID: "2",
};
const arrayOf = (ID, MIN, MAX, STEP, COUNT) =>
  Object.fromEntries(
    Object.entries({ ID, MIN, MAX, STEP, COUNT })
      .map(([name, value]) => [`SLURM_ARRAY_TASK_${name}`, String(value)]),
  );

Deno.test("a shard is I/N with I from 0", () => {
  assert.deepEqual(["0/1", " 2 / 3"].map((text) => shardOf(text)), ["0/1", "2/3"]);
  for (const text of ["3/3", "-1/3", "1", "/3", "1/", "0/0", "1.5/3", "0/2/3", "0/1e9", ""]) {
    assert.throws(() => shardOf(text), /I from 0/, text);
  }
});

Deno.test("auto reads a Slurm step, a job array, both at once, and an Indexed Job", () => {
  assert.equal(shardOf("auto", { ...STEP, SLURM_NTASKS: "8" }), "2/3");
  assert.equal(shardOf("auto", { SLURM_PROCID: "1", SLURM_NTASKS: "4" }), "1/4");
  assert.equal(shardOf("auto", { ...arrayOf(5, 1, 7, 2, 4), SLURM_PROCID: "0" }), "2/4");
  assert.equal(shardOf("auto", { ...arrayOf(1, 0, 1, 1, 2), ...STEP }), "5/6");
  assert.equal(shardOf("auto", { JOB_COMPLETION_INDEX: "1", JOB_COMPLETIONS: "5" }), "1/5");
  assert.equal(shardOf("auto/5", { JOB_COMPLETION_INDEX: "1" }), "1/5");
});

Deno.test("auto refuses to guess", () => {
  const cases = [
    ["auto", {}, /none of SLURM_PROCID/],
    ["auto", { JOB_COMPLETION_INDEX: "1" }, /JOB_COMPLETIONS/],
    ["auto/2", { JOB_COMPLETION_INDEX: "2" }, /shard 2 of 2/],
    ["auto/4", STEP, /runs 3 tasks/],
    ["auto", arrayOf(2, 1, 9, 1, 3), /not evenly spaced/],
    ["auto", { ENVIRONMENT: "BATCH", SLURM_PROCID: "0", SLURM_NTASKS: "3" }, /with srun/],
  ];
  for (const [text, environment, message] of cases) {
    assert.throws(() => shardOf(text, environment), message);
  }
});

Deno.test("the tasks of one step name the same job, and those of the next step another", () => {
  const jobOf = (changes) => parseShard("auto", { ...STEP, ...changes }).job;
  assert.equal(jobOf({ SLURM_PROCID: "0" }), jobOf({}));
  assert.notEqual(jobOf({ SLURM_STEP_ID: "1" }), jobOf({}));
});

Deno.test("a start time is Unix seconds or has a zone", () => {
  const atMs = Date.UTC(2030, 0, 31, 9);
  const seconds = atMs / 1000;
  const same = ["2030-01-31T09:00:00Z", "2030-01-31 10:30+01:30", "2030-01-31T04:00:00,0-0500"];
  for (const text of [...same, `${seconds}`, `@${seconds}.0`]) {
    assert.equal(parseStartAt(text, atMs), atMs, text);
  }
  for (const text of ["2030-01-31T09:00:00", "30", "+30s", "2030-13-01T09:00Z", ""]) {
    assert.throws(() => parseStartAt(text, atMs), /with its zone/, text);
  }
  assert.throws(() => parseStartAt(`${atMs}`, atMs), /not milliseconds/);
});

Deno.test("an array given as a list, which Slurm says has a step of 1, is read by its spacing", () => {
  const { index, count } = parseShard("auto", arrayOf(5, 1, 7, 1, 4));
  assert.deepEqual([index, count], [2, 4]);
});
