import { Fifo } from "./fifo.ts";
import { type Node, Output } from "./node.ts";

/**
 * Brings messages in from outside the pipeline. A request that has ended cannot be told to wait,
 * so what a blocking edge refuses is kept here, in order. The caller bounds that backlog by
 * starting no new work while `blocked`.
 */
export class Inlet<T> implements Node {
  readonly output: Output<T> = new Output<T>();
  readonly #backlog = new Fifo<T>();
  readonly #onChange?: (blocked: boolean) => void;
  /** The message that the edge refused, which goes before the backlog. */
  #refused?: { message: T };

  constructor(onChange?: (blocked: boolean) => void) {
    this.#onChange = onChange;
  }

  get blocked(): boolean {
    return this.#refused !== undefined;
  }

  push(message: T): void {
    if (this.#refused) this.#backlog.push(message);
    else if (this.output.put(message) === "blocked") {
      this.#refused = { message };
      this.#onChange?.(true);
    }
  }

  wake(): void {
    while (this.#refused) {
      if (this.output.put(this.#refused.message) === "blocked") return;
      this.#refused = this.#backlog.length > 0 ? { message: this.#backlog.shift() } : undefined;
    }
    this.#onChange?.(false);
  }
}
