import assert from "node:assert/strict";
import fc from "fast-check";
import { PROGRAM_DEFAULTS, ProgramScheduler } from "../../src/routing/program_scheduler.ts";

const TICK_US = 60e6;
const pick = fc.nat(1000);
const tokens = fc.integer({ min: 1, max: 1500 });
const step = fc.oneof(
  { weight: 5, arbitrary: fc.tuple(fc.constant("submit"), fc.nat(7), tokens) },
  { weight: 3, arbitrary: fc.tuple(fc.constant("finish"), pick, tokens) },
  { weight: 3, arbitrary: fc.tuple(fc.constant("tick")) },
  fc.tuple(fc.constantFrom("withdraw", "release", "flip", "report"), pick, tokens),
);
const settings = fc.record({
  router: fc.constantFrom("tr", "tr", "tr", "default"),
  actingTokenWeight: fc.constantFrom(0, 0.5, 1, 2),
  useActingTokenDecay: fc.boolean(),
  maxWaitUs: fc.constantFrom(3 * TICK_US, PROGRAM_DEFAULTS.maxWaitUs),
});
const capacities = fc.array(fc.integer({ min: 200, max: 3000 }), { minLength: 1, maxLength: 3 });

function play(settings, capacities, steps) {
  const options = { ...PROGRAM_DEFAULTS, ...settings };
  const scheduler = new ProgramScheduler(options, capacities);
  const { backends } = scheduler;
  const held = new Set();
  const sent = new Set();
  let nowUs = 0;
  let waits = 0;
  const end = (set, index, tokens) => {
    const request = [...set][index % set.size];
    if (set.delete(request)) scheduler.finish(request, tokens, nowUs);
  };
  const actions = {
    submit(id, tokens) {
      const request = { sinceUs: nowUs };
      const backend = scheduler.submit(`p${id}`, request, tokens, nowUs);
      (backend === undefined ? held : sent).add(request);
      if (backend === undefined) waits++;
      else assert.ok(backends[backend].healthy || backends.every(({ healthy }) => !healthy));
    },
    finish: (index, tokens) => end(sent, index, tokens),
    withdraw: (index) => end(held, index),
    release: (id) => scheduler.release(`p${id % 8}`),
    flip: (index) => backends[index % backends.length].healthy = index % 3 > 0,
    report: (index, usedTokens) =>
      scheduler.report(index % backends.length, { usedTokens, waitingRequests: 0 }),
    tick() {
      nowUs += TICK_US;
      for (const { request, pausedUs } of scheduler.tick(nowUs)) {
        assert.ok(held.delete(request), "only a held request is handed back, and only once");
        assert.equal(pausedUs, nowUs - request.sinceUs);
        sent.add(request);
      }
      for (const { sinceUs } of held) assert.ok(nowUs - sinceUs < options.maxWaitUs);
      if (options.router === "default") return;
      for (const { programs, room } of backends) {
        const leaving = [...programs].filter(({ marked }) => marked);
        assert.ok(leaving.reduce((sum, { tokens }) => sum + tokens + 100, room) >= 0, "it fits");
      }
    },
  };
  for (const [name, ...values] of steps) {
    actions[name](...values);
    const seated = backends.flatMap(({ programs }) => [...programs]);
    assert.equal(new Set(seated).size, seated.length);
    assert.equal(seated.reduce((sum, { inFlight }) => sum + inFlight, 0), sent.size);
  }
  // No reply ends and nothing is released, and still every held request gets out.
  for (let i = 0; i < 30; i++) actions.tick();
  assert.equal(held.size, 0);
  while (sent.size > 0) actions.finish(0, 1);
  for (let i = 0; i < 10; i++) actions.tick();
  assert.equal(scheduler.programs.size, 0);
  for (const backend of backends) {
    assert.deepEqual([backend.programs.size, backend.reasoningTokens, backend.usedTokens], [
      0,
      0,
      0,
    ]);
  }
  return waits;
}

Deno.test("no program is lost or waits for ever, whatever happens in whatever order", () => {
  let waits = 0;
  const steps = fc.array(step, { maxLength: 120, size: "max" });
  fc.assert(
    fc.property(settings, capacities, steps, (...inputs) => void (waits += play(...inputs))),
    { seed: 7, numRuns: 500 },
  );
  assert.ok(waits > 1000, "the scenarios do make requests wait");
});
