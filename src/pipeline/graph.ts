import { invariant } from "../errors.ts";
import { Edge, type EdgeOptions } from "./edge.ts";
import { Input, type Node, Output } from "./node.ts";
import { type Link, type Supervisor, Task } from "./task.ts";

/** Everything registered with a pipeline, in all its subgraphs. */
export class Topology {
  readonly tasks: Task[] = [];
  readonly links: Link[] = [];
  readonly owners: Map<object, Task> = new Map();
  readonly #names = new Set<string>();
  #sealed = false;

  /** Reserves a full name. Edges have names of their own, so one may be called as its consumer. */
  claim(kind: "node" | "edge", prefix: string, name: string): string {
    const full = prefix + name;
    invariant(!this.#sealed, `"${full}" is registered before the pipeline runs`);
    invariant(/^[\w-]+$/.test(name), `the name "${name}" has only letters, digits, _ and -`);
    invariant(!this.#names.has(`${kind} ${full}`), `the name "${full}" is unique`);
    this.#names.add(`${kind} ${full}`);
    return full;
  }

  /** Ends registration, and gives the tasks with producers before their consumers. */
  seal(): Task[] {
    invariant(!this.#sealed, "a pipeline runs once");
    this.#sealed = true;
    for (const [port, { name }] of this.owners) {
      invariant(
        !(port instanceof Output) || port.connected,
        `each output of "${name}" has an edge`,
      );
    }
    const ordered = new Set<Task>();
    while (ordered.size < this.tasks.length) {
      const waiting = this.tasks.filter((task) => !ordered.has(task));
      const next = waiting.find((task) => task.inputs.every((link) => ordered.has(link.producer)));
      invariant(next !== undefined, `there is no cycle in ${waiting.map((task) => task.name)}`);
      ordered.add(next);
    }
    return [...ordered];
  }
}

/** Where nodes and edges are registered. A subgraph puts its name and a dot before theirs. */
export class Graph {
  readonly #topology: Topology;
  readonly #supervisor: Supervisor;
  readonly #prefix: string;

  constructor(topology: Topology, supervisor: Supervisor, prefix = "") {
    this.#topology = topology;
    this.#supervisor = supervisor;
    this.#prefix = prefix;
  }

  subgraph(name: string): Graph {
    const prefix = `${this.#topology.claim("node", this.#prefix, name)}.`;
    return new Graph(this.#topology, this.#supervisor, prefix);
  }

  /** Registers a node, and gives it back. */
  add<N extends object>(name: string, node: N & Node): N {
    invariant((node.tickMs ?? 1) > 0, `the tick hint of "${name}" is above 0`);
    const task = new Task(this.#topology.claim("node", this.#prefix, name), node, this.#supervisor);
    for (const port of Object.values(node)) {
      if (port instanceof Input || port instanceof Output) this.#topology.owners.set(port, task);
    }
    this.#topology.tasks.push(task);
    return node;
  }

  /** Joins two ports, which may lie in different subgraphs. */
  connect<T>(name: string, from: Output<T>, to: Input<T>, options: EdgeOptions<T>): void {
    const producer = this.#topology.owners.get(from);
    const consumer = this.#topology.owners.get(to);
    invariant(!!producer && !!consumer, `both nodes of edge "${name}" are registered`);
    const id = this.#topology.claim("edge", this.#prefix, name);
    const edge = new Edge(id, options, this.#supervisor.notify);
    from.attach(edge);
    const link: Link = {
      edge,
      producer,
      consumer,
      receive: to.receive,
      get readyBand(): Link["readyBand"] {
        return edge.readyBand;
      },
    };
    consumer.inputs.push(link);
    this.#topology.links.push(link);
  }
}
