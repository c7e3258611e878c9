import assert from "node:assert/strict";
import { Inlet } from "../../src/pipeline/inlet.ts";
import { Writer } from "../../src/pipeline/writer.ts";
import { fill, rig } from "./rig.ts";

function writing(append) {
  const { graph, ...rest } = rig();
  const inlet = graph.add("inlet", new Inlet());
  const { input } = graph.add("writer", new Writer({ append }, () => "x".repeat(1024)));
  graph.connect("rows", inlet.output, input, { policy: "block", capacity: 8 });
  rest.pipeline.run();
  return { ...rest, inlet };
}

Deno.test("a writer appends full chunks at once, and the rest on a tick or at the stop", async () => {
  const sizes = [];
  const { clock, pipeline, inlet } = writing((text) =>
    Promise.resolve(sizes.push(text.length / 1024))
  );
  fill(inlet, 130);
  await clock.advance();
  assert.deepEqual(sizes, [64, 64]);
  await clock.advance(1000);
  fill(inlet, 3);
  await Promise.all([pipeline.shutdown(10), clock.advance()]);
  assert.deepEqual(sizes, [64, 64, 2, 3]);
});

Deno.test("after a failure a writer drains its edge, and leaves no hole in its file", async () => {
  let writes = 0;
  const { clock, errors, inlet } = writing(() => (writes++, Promise.reject(new Error("full"))));
  fill(inlet, 300);
  await clock.advance(1000);
  assert.deepEqual([writes, errors, inlet.blocked], [1, ["writer: full"], false]);
});
