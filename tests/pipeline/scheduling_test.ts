import assert from "node:assert/strict";
import { Inlet } from "../../src/pipeline/inlet.ts";
import { Input } from "../../src/pipeline/node.ts";
import { fill, range, rig, tally } from "./rig.ts";

/** Floods one lane for each [name, priority], and gives the order in which they are served. */
async function serve(lanes, { batch = 1, before = (_) => {} } = {}) {
  const { clock, pipeline, lane } = rig({ batch });
  const served = [];
  for (const [name, priority] of lanes) {
    fill(lane(name, { priority }, () => served.push(name)), 900);
  }
  pipeline.run();
  before(pipeline);
  await clock.advance();
  return served;
}

Deno.test("busy bands are served 4:2:1 in every run of seven turns", async () => {
  const served = await serve([["n", "normal"], ["h", "high"], ["c", "control"]]);
  for (const start of range(700)) {
    assert.deepEqual(tally(served.slice(start, start + 7)), { c: 4, h: 2, n: 1 });
  }
});

Deno.test("an idle band's turns go to the others", async () => {
  const served = await serve([["n", "normal"], ["h", "high"]]);
  assert.deepEqual(tally(served.slice(0, 300)), { h: 200, n: 100 });
});

Deno.test("nodes of one band take turns, a bounded batch each", async () => {
  const served = await serve([["a", "high"], ["b", "high"], ["c", "high"]], { batch: 3 });
  assert.equal(served.slice(0, 18).join(""), "aaabbbcccaaabbbccc");
});

Deno.test("a change of priority takes effect on the next turn", async () => {
  const before = (pipeline) => pipeline.tune("a", { priority: "control" });
  const served = await serve([["a", "normal"], ["b", "normal"]], { before });
  assert.deepEqual(tally(served.slice(0, 50)), { a: 40, b: 10 });
});

Deno.test("an endless control flood starves neither messages, ticks nor the event loop", async () => {
  const { clock, pipeline, graph, lane } = rig();
  const seen = [];
  const flood = lane("flood", { priority: "control" }, () => (clock.spend(0.01), flood.push(0)));
  const quiet = lane("quiet", {}, () => seen.push("message"));
  graph.add("ticker", { tick: () => void seen.push("tick") });
  pipeline.run();
  flood.push(0);
  clock.after(5, () => quiet.push(0));
  await clock.advance(60, 200);
  assert.deepEqual(seen, ["message", "tick"]);
});

Deno.test("a node takes the band of its most urgent ready input, and reads them all", async () => {
  const { clock, pipeline, graph, lane } = rig({ batch: 1 });
  const served = [];
  fill(lane("other", {}, () => served.push("other")), 900);
  const { input } = graph.add("both", { input: new Input((name) => void served.push(name)) });
  for (const [priority, count] of [["control", 160], ["normal", 900]]) {
    const inlet = graph.add(priority, new Inlet());
    graph.connect(priority, inlet.output, input, { policy: "block", capacity: 900, priority });
    range(count).forEach(() => inlet.push(priority));
  }
  pipeline.run();
  await clock.advance();
  assert.deepEqual(tally(served.slice(0, 125)), { control: 80, normal: 20, other: 25 });
  assert.deepEqual(tally(served.slice(300, 400)), { normal: 50, other: 50 });
});

Deno.test("ticks come every 50 ms or as hinted, and missed ones are not made up", async () => {
  const { clock, pipeline, graph } = rig();
  const [plain, hinted] = [[], []];
  graph.add("plain", { tick: (nowMs) => void plain.push(nowMs) });
  graph.add("hinted", { tickMs: 80, tick: (nowMs) => void hinted.push(nowMs) });
  pipeline.run();
  await clock.advance(160);
  assert.deepEqual([plain, hinted], [[50, 100, 150], [80, 160]]);
  clock.spend(1000);
  await clock.advance(40);
  assert.deepEqual(plain.slice(3), [1160, 1200]);
});

Deno.test("an idle pipeline sleeps, and so does one that waits for a slow node", async () => {
  const { clock, pipeline, lane } = rig();
  const inlet = lane("slow", { capacity: 1 }, () => clock.sleep(60_000));
  pipeline.run();
  await clock.advance();
  assert.equal(clock.pending, 0);
  fill(inlet, 5);
  await clock.advance();
  const fired = clock.fired;
  await clock.advance(59_000);
  assert.equal(clock.fired, fired);
  assert.ok(inlet.blocked);
});

Deno.test("a node that is waiting gets neither messages nor ticks", async () => {
  const { clock, pipeline, graph } = rig();
  const calls = [];
  const inlet = graph.add("in", new Inlet());
  const { input } = graph.add("slow", {
    input: new Input(() => (calls.push(`message ${clock.nowMs()}`), clock.sleep(120))),
    tick: (nowMs) => void calls.push(`tick ${nowMs}`),
  });
  graph.connect("edge", inlet.output, input, { policy: "block", capacity: 2 });
  pipeline.run();
  fill(inlet, 2);
  await clock.advance(200);
  assert.deepEqual(calls, ["message 0", "tick 120", "message 120"]);
});

Deno.test("a throwing or rejecting node is counted and reported, and all goes on", async () => {
  const { clock, pipeline, errors, lane } = rig();
  const seen = [];
  const bad = lane("bad", {}, (index) => {
    if (index === 0) throw new Error("thrown");
    if (index === 1) return Promise.reject(new Error("rejected"));
    seen.push("bad");
  });
  const good = lane("good", {}, () => seen.push("good"));
  pipeline.run();
  fill(bad, 3);
  fill(good, 2);
  await clock.advance();
  assert.deepEqual(tally(seen), { bad: 1, good: 2 });
  assert.deepEqual(errors, ["bad: thrown", "bad: rejected"]);
  const stats = pipeline.stats().nodes.find((node) => node.name === "bad");
  assert.deepEqual([stats.errors, stats.last_error], [2, "rejected"]);
});
