import { invariant } from "../errors.ts";
import type { Edge, PutResult } from "./edge.ts";

/** A node that returns a promise gets no message and no tick until the promise settles. */
export type Work = void | Promise<void>;

/** A port that receives messages, from any number of edges. */
export class Input<T> {
  readonly receive: (message: T) => Work;

  constructor(receive: (message: T) => Work) {
    this.receive = receive;
  }
}

/** A port that sends messages along one edge. */
export class Output<T> {
  #edge?: Edge<T>;

  get connected(): boolean {
    return this.#edge !== undefined;
  }

  /** Called by the graph. */
  attach(edge: Edge<T>): void {
    invariant(!this.#edge, `the output of edge "${edge.id}" has no other edge`);
    this.#edge = edge;
  }

  put(message: T): PutResult {
    invariant(this.#edge !== undefined, "an output is connected before it is used");
    return this.#edge.put(message);
  }
}

/** A stage of the pipeline. Its ports are those of its own fields that are an Input or an Output. */
export interface Node {
  /** How often `tick` is wanted, if not at the pipeline's own interval. */
  readonly tickMs?: number;
  start?(): Work;
  tick?(nowMs: number): Work;
  /** An edge that answered "blocked" has room again. */
  wake?(): void;
  stop?(): Work;
}
