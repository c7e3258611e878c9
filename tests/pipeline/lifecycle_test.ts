import assert from "node:assert/strict";
import { Inlet } from "../../src/pipeline/inlet.ts";
import { Input, Output } from "../../src/pipeline/node.ts";
import { Pipeline } from "../../src/pipeline/pipeline.ts";
import { fill, range, rig } from "./rig.ts";

const EDGE = { policy: "block", capacity: 1 };
const relay = () => ({ input: new Input(() => {}), output: new Output() });

Deno.test("nodes start once, producers first, and stop once, consumers first", async () => {
  const { clock, pipeline, graph } = rig();
  const calls = [];
  const logged = (name, ports) => ({
    ...ports,
    start: () => void calls.push(`start ${name}`),
    stop: () => clock.sleep(name === "sink" ? 9 : 1).then(() => void calls.push(`stop ${name}`)),
  });
  const inner = graph.subgraph("outer").subgraph("inner");
  const sink = inner.add("sink", logged("sink", { input: new Input(() => {}) }));
  const middle = graph.add("middle", logged("middle", relay()));
  const source = graph.add("source", logged("source", { output: new Output() }));
  graph.connect("first", source.output, middle.input, EDGE);
  inner.connect("second", middle.output, sink.input, EDGE);
  pipeline.run();
  const shutdowns = Promise.all([pipeline.shutdown(100), pipeline.shutdown(100)]);
  await clock.advance(20);
  assert.deepEqual(await shutdowns, [[], []]);
  assert.equal(
    calls.join(", "),
    "start source, start middle, start sink, stop sink, stop middle, stop source",
  );
  const { id, from, to } = pipeline.stats().edges[1];
  assert.deepEqual([id, from, to], ["outer.inner.second", "middle", "outer.inner.sink"]);
  assert.equal(clock.pending, 0);
});

Deno.test("a faulty graph is refused by name", () => {
  const refused = (build, cause) => assert.throws(() => build(rig()), cause);
  refused(({ graph }) => (graph.add("a", {}), graph.subgraph("a")), /"a" is unique/);
  refused(({ graph }) => graph.add("a.b", {}), /"a.b" has only letters/);
  refused(({ graph }) => graph.add("a", { tickMs: 0 }), /tick hint of "a"/);
  refused(({ graph, pipeline }) => (pipeline.run(), graph.add("a", {})), /before the pipeline/);
  refused(({ pipeline }) => (pipeline.run(), pipeline.run()), /runs once/);
  refused(({ graph, pipeline }) => (graph.add("a", relay()), pipeline.run()), /output of "a"/);
  refused(
    ({ graph }) => graph.connect("e", new Output(), relay().input, EDGE),
    /nodes of edge "e"/,
  );
  refused(({ graph, pipeline }) => {
    const [a, b] = [graph.add("a", relay()), graph.add("b", relay())];
    graph.connect("ab", a.output, b.input, EDGE);
    graph.connect("ba", b.output, a.input, EDGE);
    pipeline.run();
  }, /no cycle in a,b/);
});

Deno.test("shutdown delivers all that a blocking edge and its inlet hold", async () => {
  const { clock, pipeline, lane } = rig();
  const seen = [];
  fill(lane("slow", { capacity: 2 }, (index) => (seen.push(index), clock.sleep(10))), 20);
  pipeline.run();
  const shutdown = pipeline.shutdown(1000);
  await clock.advance(200);
  assert.deepEqual([await shutdown, seen], [[], range(20)]);
});

Deno.test("shutdown gives up at its limit, names who was late and stops everyone", async () => {
  const { clock, pipeline, graph, lane } = rig();
  let stoppedAtMs;
  graph.add("other", { stop: () => void (stoppedAtMs = clock.nowMs()) });
  fill(lane("stuck", {}, () => new Promise(() => {})), 3);
  pipeline.run();
  const shutdown = pipeline.shutdown(500);
  await clock.advance(500);
  assert.deepEqual([await shutdown, stoppedAtMs], [["stuck"], 500]);
});

Deno.test("on the real clock, messages and ticks arrive and nothing is left running", async () => {
  const pipeline = new Pipeline({ onError: (_, error) => assert.fail(error), tickMs: 1 });
  const ticked = Promise.withResolvers();
  const [seen, changes] = [[], []];
  const inlet = pipeline.graph.add("in", new Inlet((blocked) => changes.push(blocked)));
  const sink = { input: new Input((index) => void seen.push(index)), tick: ticked.resolve };
  pipeline.graph.connect("edge", inlet.output, pipeline.graph.add("sink", sink).input, EDGE);
  pipeline.run();
  await ticked.promise;
  fill(inlet, 500);
  assert.deepEqual([await pipeline.shutdown(60_000), seen], [[], range(500)]);
  assert.deepEqual(changes, [true, false]);
});
