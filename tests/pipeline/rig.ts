import { Inlet } from "../../src/pipeline/inlet.ts";
import { Input } from "../../src/pipeline/node.ts";
import { Pipeline } from "../../src/pipeline/pipeline.ts";
import { FakeClock } from "./fake_clock.ts";

/** A pipeline on a fake clock. `lane` adds an inlet, an edge and a consumer of the given name. */
export function rig(options = {}) {
  const clock = new FakeClock();
  const errors = [];
  const onError = (node, error) => errors.push(`${node}: ${error.message}`);
  const pipeline = new Pipeline({ clock, onError, ...options });
  const { graph } = pipeline;
  const lane = (name, edge, receive) => {
    const inlet = graph.add(`${name}-in`, new Inlet());
    const { input } = graph.add(name, { input: new Input(receive) });
    graph.connect(name, inlet.output, input, { policy: "block", capacity: 10_000, ...edge });
    return inlet;
  };
  return { clock, errors, pipeline, graph, lane };
}

export const range = (length) => Array.from({ length }, (_, index) => index);

export const fill = (inlet, count) => range(count).forEach((index) => inlet.push(index));

export function tally(names) {
  const counts = {};
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1;
  return counts;
}
