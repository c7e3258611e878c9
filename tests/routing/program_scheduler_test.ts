import assert from "node:assert/strict";
import { PROGRAM_DEFAULTS, ProgramScheduler } from "../../src/routing/program_scheduler.ts";
import { TokenEstimator } from "../../src/routing/token_estimator.ts";

const SECOND = 1e6;

/** A scheduler whose requests are named after their programs: "a", then "a/2" and so on. */
function setUp(capacities, options = {}) {
  const scheduler = new ProgramScheduler(
    { ...PROGRAM_DEFAULTS, router: "tr", idleTimeoutUs: Infinity, ...options },
    capacities,
  );
  const send = (name, tokens, nowUs = 0, index, isNeeded = false) =>
    scheduler.submit(
      name.split("/")[0],
      name,
      tokens,
      nowUs,
      index >= 0 ? { index, isNeeded } : undefined,
    );
  return {
    scheduler,
    send,
    /** Admits a small program and lets it grow to `tokens`. */
    acting(id, tokens, home) {
      assert.notEqual(send(id, 1, 0, home), undefined);
      return () => scheduler.finish(id, tokens, 0);
    },
    tick: (nowUs = 0) => scheduler.tick(nowUs).map(({ request, backend }) => [request, backend]),
    where: (test) => [...scheduler.programs.values()].filter(test).map(({ id }) => id),
  };
}

const paused = (program) => !program.backend;
const marked = (program) => program.marked;
const grow = (...programs) => programs.forEach((finish) => finish());

Deno.test("a program reasons, acts between requests, and is gone once released", () => {
  const { scheduler, send } = setUp([1000]);
  send("a", 200);
  const program = scheduler.programs.get("a");
  assert.deepEqual([program.reasoning, program.tokens], [true, 200]);
  scheduler.finish("a", 250, 0);
  assert.deepEqual([program.reasoning, program.tokens], [false, 250]);
  assert.equal(scheduler.release("a"), true);
  assert.equal(scheduler.release("a"), false);
  assert.equal(scheduler.backends[0].usedTokens, 0);
});

Deno.test("use is reasoning + weight × acting − shared + 100 a program", () => {
  const { scheduler, send, acting } = setUp([10_000], { actingTokenWeight: 0.5 });
  grow(acting("a", 2000));
  send("b", 1000);
  send("c", 700);
  scheduler.report(0, { usedTokens: 1400, waitingRequests: 0 });
  assert.equal(scheduler.backends[0].usedTokens, 1700 + 1000 - 300 + 300);
});

Deno.test("requests queued on a backend are not taken for shared tokens", () => {
  const { scheduler, send } = setUp([10_000]);
  send("a", 4000);
  scheduler.report(0, { usedTokens: 0, waitingRequests: 1 });
  assert.equal(scheduler.backends[0].usedTokens, 4100);
  scheduler.report(0, { usedTokens: 4500, waitingRequests: 0 });
  assert.equal(scheduler.backends[0].usedTokens, 4100);
});

Deno.test("an unknown capacity is refused, not taken for zero or unlimited", () => {
  for (const capacity of [0, NaN, Infinity]) assert.throws(() => setUp([capacity]), /capacity/);
});

Deno.test("a new program goes to the emptiest healthy backend that has room", () => {
  const { scheduler, send } = setUp([5000, 5000, 500, 5000]);
  scheduler.backends[3].healthy = false;
  assert.deepEqual([send("a", 2000), send("b", 1000), send("c", 900)], [0, 1, 1]);
  assert.equal(send("d", 300), 2);
});

Deno.test("a new program waits without room, and behind anyone who is waiting", () => {
  const { scheduler, send, tick } = setUp([1000]);
  assert.equal(send("a", 500), 0);
  assert.equal(send("b", 301), undefined);
  assert.equal(send("small", 10), undefined);
  scheduler.finish("a", 500, 0);
  scheduler.release("a");
  assert.deepEqual(tick(), [["b", 0], ["small", 0]]);
  assert.equal(send("c", 389), 0);
});

Deno.test("acting programs pause first, smallest first, until the backend fits", () => {
  const { send, acting, tick, where } = setUp([2000]);
  send("reasoning", 50);
  grow(acting("large", 1200), acting("small", 200), acting("middle", 600));
  tick();
  assert.deepEqual(where(paused), ["small", "middle"]);
  assert.deepEqual(where(marked), []);
});

Deno.test("reasoning programs are marked, smallest first, and pause when their reply ends", () => {
  const { scheduler, send, acting, tick, where } = setUp([2000]);
  grow(acting("a", 1), acting("b", 1), acting("c", 1), acting("idle", 1));
  [send("a/2", 1000), send("b/2", 400), send("c/2", 700)];
  tick();
  assert.deepEqual([where(paused), where(marked)], [["idle"], ["b"]]);
  tick();
  assert.deepEqual(where(marked), ["b"], "marked tokens count as freed");
  scheduler.finish("b/2", 450, 0);
  assert.deepEqual([where(paused), where(marked)], [["b", "idle"], []]);
  assert.equal(send("b/3", 500), undefined);
});

Deno.test("a marked program's further requests wait, so that it does come to pause", () => {
  const { scheduler, send, acting, tick } = setUp([1000]);
  grow(acting("a", 1), acting("b", 1));
  [send("a/2", 300), send("b/2", 700)];
  tick();
  assert.equal(send("a/3", 300), undefined);
  scheduler.finish("a/2", 300, 0);
  scheduler.finish("b/2", 100, 0);
  assert.deepEqual(tick(), [["a/3", 0]]);
});

Deno.test("later requests resume before new programs, and those before acting ones", () => {
  const { scheduler, send, acting, tick, where } = setUp([1000]);
  grow(acting("idle", 500), acting("later", 500), acting("large", 900));
  tick();
  [send("new", 500, 1), send("later/2", 600, 2)];
  for (const [leaving, next] of [["large", "later/2"], ["later", "new"]]) {
    scheduler.release(leaving);
    assert.deepEqual(tick(), [[next, 0]]);
    assert.ok(where(paused).includes("idle"));
    scheduler.finish(next, 600, 0);
  }
  scheduler.release("new");
  tick();
  assert.deepEqual(where(paused), []);
});

Deno.test("resumed programs are placed largest first, each where there is most room", () => {
  const { scheduler, send, tick } = setUp([1000, 900]);
  for (const backend of scheduler.backends) backend.healthy = false;
  [send("s", 200), send("l", 600), send("m", 400), send("over", 350), send("fits", 100)];
  for (const backend of scheduler.backends) backend.healthy = true;
  // All came at once, so the smallest are chosen: "l" no longer fits the total of 1,900.
  assert.deepEqual(tick(), [["m", 0], ["over", 1], ["s", 0], ["fits", 1]]);
});

Deno.test("among equals, the request that has waited longest resumes first", () => {
  const { scheduler, send, acting, tick } = setUp([1000]);
  grow(acting("a", 900));
  [send("early", 800, 1), send("late", 200, 2)];
  scheduler.release("a");
  assert.deepEqual(tick(3), [["early", 0]]);
});

Deno.test("decay makes room for resuming, and pausing then counts in full", () => {
  for (const useActingTokenDecay of [false, true]) {
    const { send, acting, tick, where } = setUp([1000], { useActingTokenDecay });
    grow(acting("a", 800));
    send("b", 600);
    assert.deepEqual(tick(1.9 * SECOND), []);
    assert.deepEqual(tick(2 * SECOND), useActingTokenDecay ? [["b", 0]] : []);
    assert.deepEqual(where(paused), useActingTokenDecay ? ["a"] : ["b"]);
  }
});

Deno.test("after 30 minutes a waiting program is forced onto the least loaded backend", () => {
  const { scheduler, send } = setUp([1000, 1000]);
  [send("a", 800), send("b", 700), send("c", 700, SECOND)];
  assert.deepEqual(scheduler.tick(1800 * SECOND), []);
  assert.deepEqual(scheduler.tick(1801 * SECOND), [
    { request: "c", backend: 1, pausedUs: 1800 * SECOND },
  ]);
  assert.equal(scheduler.counts.forced, 1);
});

Deno.test("a program larger than the cache waits only for an empty backend", () => {
  const { scheduler, send, acting, tick } = setUp([1000]);
  grow(acting("a", 10));
  assert.equal(send("huge", 5000), undefined);
  assert.deepEqual(tick(), []);
  scheduler.release("a");
  assert.deepEqual(tick(), [["huge", 0]]);
});

Deno.test("the default router takes the backend with the fewest, stays, and never pauses", () => {
  const { scheduler, send, tick, where } = setUp([10, 10], { router: "default" });
  assert.deepEqual([send("a", 9000), send("b", 1), send("c", 1)], [0, 1, 0]);
  for (const id of "abc") scheduler.finish(id, 9000, 0);
  scheduler.release("b");
  assert.deepEqual([send("d", 1), send("e", 1), send("a/2", 9500)], [1, 1, 0]);
  tick();
  assert.deepEqual([where(paused), where(marked)], [[], []]);
});

Deno.test("a program leaves a dead backend with its next request", () => {
  for (const router of ["default", "tr"]) {
    const { scheduler, send, acting } = setUp([1000, 1000], { router });
    grow(acting("a", 100));
    scheduler.backends[0].healthy = false;
    assert.equal(send("a/2", 200), 1);
    assert.equal(scheduler.backends[0].usedTokens, 0);
  }
});

Deno.test("a new program goes to the backend that has its context, if there is room", () => {
  const { send } = setUp([1000, 1000]);
  assert.deepEqual([send("a", 300, 0, 1), send("b", 300, 0, 1), send("c", 300, 0, 1)], [1, 1, 0]);
});

Deno.test("releasing a program loses none of its requests", () => {
  const { scheduler, send, tick } = setUp([1000]);
  [send("a", 800), send("b", 800)];
  [scheduler.release("a"), scheduler.release("b")];
  assert.deepEqual(tick(), []);
  scheduler.finish("a", 810, 0);
  assert.deepEqual(tick(), [["b", 0]]);
});

Deno.test("programs that are never released expire, by age and by number", () => {
  const options = { idleTimeoutUs: 60 * SECOND, maxIdlePrograms: 2 };
  const { scheduler, send, acting, tick, where } = setUp([9000], options);
  send("busy", 10);
  grow(acting("a", 10), acting("b", 10), acting("c", 10));
  tick(59 * SECOND);
  assert.deepEqual(where(Boolean), ["busy", "b", "c"]);
  tick(60 * SECOND);
  assert.deepEqual(where(Boolean), ["busy"]);
  assert.equal(scheduler.counts.expired, 3);
});

Deno.test("the token ratio starts at 5 and moves a fifth of the way to each sample", () => {
  const estimator = new TokenEstimator();
  assert.equal(estimator.estimate(1000), 200);
  estimator.learn(1000, 400);
  assert.equal(estimator.estimate(900), 200);
  estimator.learn(1000, 0);
  estimator.learn(200, 100);
  assert.equal(estimator.estimate(800), 200);
});

Deno.test("a request that only one backend can serve waits for that one, or moves to it", () => {
  const { scheduler, send, tick } = setUp([1000, 1000]);
  send("full", 800, 0, 1);
  assert.equal(send("a", 300, 0, 1, true), undefined);
  assert.deepEqual(tick(), []);
  scheduler.release("full");
  scheduler.finish("full", 800, 0);
  assert.deepEqual(tick(), [["a", 1]]);
  scheduler.finish("a", 300, 0);
  assert.equal(send("a/2", 300, 0, 0, true), 0);
});
