import { causeOf } from "../errors.ts";
import { type Band, BANDS, Rotation } from "./bands.ts";
import type { Edge } from "./edge.ts";
import type { Node, Work } from "./node.ts";

/** An edge with both its ends. */
export interface Link {
  readonly edge: Edge<unknown>;
  readonly producer: Task;
  readonly consumer: Task;
  readonly readyBand: Band | undefined;
  receive(message: unknown): Work;
}

/** A node's counters. */
export interface NodeStats {
  name: string;
  busy: boolean;
  turns: number;
  ticks: number;
  errors: number;
  last_error: string | null;
}

/** What a task tells its scheduler. */
export interface Supervisor {
  /** There may be work. */
  notify(): void;
  report(node: string, error: unknown): void;
}

/** The scheduler's record of one node: it calls the node, and contains its exceptions. */
export class Task {
  readonly name: string;
  readonly node: Node;
  readonly inputs: Link[] = [];
  readonly #supervisor: Supervisor;
  readonly #rotation = new Rotation();
  #unsettled = 0;
  #tickMs = Infinity;
  #nextTickMs = Infinity;
  #turns = 0;
  #ticks = 0;
  #errors = 0;
  #lastError: string | null = null;

  constructor(name: string, node: Node, supervisor: Supervisor) {
    this.name = name;
    this.node = node;
    this.#supervisor = supervisor;
  }

  get busy(): boolean {
    return this.#unsettled > 0;
  }

  /** The band of the most urgent input that holds a message, if the node can take one. */
  get readyBand(): Band | undefined {
    if (this.busy) return undefined;
    let rank: number = BANDS.length;
    for (const { readyBand } of this.inputs) {
      if (readyBand) rank = Math.min(rank, BANDS.indexOf(readyBand));
    }
    return BANDS[rank];
  }

  /** When the next tick can be given. */
  get nextTickMs(): number {
    return this.busy ? Infinity : this.#nextTickMs;
  }

  start(nowMs: number, defaultTickMs: number): void {
    if (this.node.tick) this.#tickMs = this.node.tickMs ?? defaultTickMs;
    this.#nextTickMs = nowMs + this.#tickMs;
    this.call(() => this.node.start?.());
  }

  /** Gives a tick if one is due. Missed ticks are not made up for. */
  tick(nowMs: number): void {
    if (nowMs < this.nextTickMs) return;
    this.#nextTickMs += this.#tickMs * (1 + Math.floor((nowMs - this.#nextTickMs) / this.#tickMs));
    this.#ticks++;
    this.call(() => this.node.tick?.(nowMs));
  }

  /** Delivers a batch from one input. Inputs rotate as nodes do, so none of them starves. */
  turn(batch: number): void {
    const link = this.#rotation.pick(this.inputs)!;
    const deliver = (): Work => link.receive(link.edge.take());
    this.#turns++;
    for (let left = batch; left > 0 && link.edge.depth > 0 && !this.busy; left--) {
      this.call(deliver);
    }
  }

  call(hook: () => Work): void {
    try {
      const work = hook();
      if (!(work instanceof Promise)) return;
      this.#unsettled++;
      work.catch((error) => this.#fail(error)).then(() => {
        this.#unsettled--;
        this.#supervisor.notify();
      });
    } catch (error) {
      this.#fail(error);
    }
  }

  stats(): NodeStats {
    return {
      name: this.name,
      busy: this.busy,
      turns: this.#turns,
      ticks: this.#ticks,
      errors: this.#errors,
      last_error: this.#lastError,
    };
  }

  #fail(error: unknown): void {
    this.#errors++;
    this.#lastError = causeOf(error);
    this.#supervisor.report(this.name, error);
  }
}
