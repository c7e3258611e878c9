// A cooperative scheduler. It shares a thread with the code that sends requests, so it works in
// short slices, and sleeps until a message arrives or a tick is due.
import { InputError } from "../errors.ts";
import { Rotation } from "./bands.ts";
import { type Clock, systemClock } from "./clock.ts";
import type { EdgeStats, EdgeTuning } from "./edge.ts";
import { Graph, Topology } from "./graph.ts";
import type { NodeStats, Task } from "./task.ts";

/** How a pipeline is run. */
export interface PipelineOptions {
  /** Hears of each exception in a node. The pipeline goes on. */
  onError(node: string, error: unknown): void;
  clock?: Clock;
  /** The interval of ticks for nodes with no hint: 50 ms unless given. */
  tickMs?: number;
  /** The most messages that a node gets in a turn: 32 unless given. */
  batch?: number;
}

/** The state of every node and edge. */
export interface PipelineStats {
  nodes: NodeStats[];
  edges: (EdgeStats & { from: string; to: string })[];
}

/** A slice ends at whichever of these comes first. */
const SLICE_MS = 0.2;
const SLICE_TURNS = 64;

/** Register nodes and edges with `graph`, then `run`, then `shutdown`. */
export class Pipeline {
  readonly graph: Graph;
  readonly #topology = new Topology();
  readonly #rotation = new Rotation();
  readonly #clock: Clock;
  readonly #tickMs: number;
  readonly #batch: number;
  #tasks: Task[] = [];
  #phase: "building" | "running" | "draining" | "stopping" = "building";
  /** Whether a slice is in progress, or will be at once. */
  #awake = false;
  #cancelAlarm?: () => void;
  /** Lets a shutdown look again at what it waits for. */
  #onProgress?: () => void;
  #shutdown?: Promise<string[]>;

  constructor({ onError, clock = systemClock, tickMs = 50, batch = 32 }: PipelineOptions) {
    this.#clock = clock;
    this.#tickMs = tickMs;
    this.#batch = batch;
    this.graph = new Graph(this.#topology, { notify: () => this.#notify(), report: onError });
  }

  /** Starts the nodes, producers first, and returns; the work goes on from the event loop. */
  run(): void {
    this.#tasks = this.#topology.seal();
    for (const task of this.#tasks) task.start(this.#clock.nowMs(), this.#tickMs);
    this.#phase = "running";
    this.#notify();
  }

  /**
   * Delivers what blocking edges hold, then stops the nodes, consumers first. Gives the names of
   * the nodes whose work was not done within the limit.
   */
  shutdown(limitMs: number): Promise<string[]> {
    return this.#shutdown ??= this.#drainAndStop(limitMs);
  }

  /** Changes an edge's priority, capacity or both. Throws InputError and changes nothing if bad. */
  tune(id: string, tuning: EdgeTuning): void {
    const edges = this.#topology.links.map((link) => link.edge);
    const edge = edges.find((edge) => edge.id === id);
    if (edge) return edge.tune(tuning);
    throw new InputError(
      `there is no edge "${id}"; there are ${edges.map((e) => e.id).join(", ")}`,
    );
  }

  stats(): PipelineStats {
    return {
      nodes: this.#topology.tasks.map((task) => task.stats()),
      edges: this.#topology.links.map(({ edge, producer, consumer }) => (
        { ...edge.stats(), from: producer.name, to: consumer.name }
      )),
    };
  }

  #notify(): void {
    if (this.#phase === "stopping") return this.#onProgress?.();
    if (this.#awake || this.#phase === "building") return;
    this.#awake = true;
    this.#setAlarm(0);
  }

  #setAlarm(delayMs: number): void {
    this.#cancelAlarm?.();
    this.#cancelAlarm = delayMs < Infinity ? this.#clock.after(delayMs, this.#slice) : undefined;
  }

  readonly #slice = (): void => {
    this.#awake = true;
    const startMs = this.#clock.nowMs();
    if (this.#phase === "running") this.#tasks.forEach((task) => task.tick(startMs));
    let turns = 0;
    while (this.#turn()) {
      if (++turns < SLICE_TURNS && this.#clock.nowMs() - startMs < SLICE_MS) continue;
      return this.#setAlarm(0);
    }
    this.#awake = false;
    const ticking = this.#phase === "running" ? this.#tasks : [];
    this.#setAlarm(Math.min(...ticking.map((task) => task.nextTickMs)) - this.#clock.nowMs());
    this.#onProgress?.();
  };

  /** Serves one node. False if none has anything to do. */
  #turn(): boolean {
    for (const { edge, producer } of this.#topology.links) {
      if (edge.releaseProducer()) producer.call(() => producer.node.wake?.());
    }
    const task = this.#rotation.pick(this.#tasks);
    task?.turn(this.#batch);
    return task !== undefined;
  }

  async #drainAndStop(limitMs: number): Promise<string[]> {
    let expired = false;
    const cancelLimit = this.#clock.after(limitMs, () => (expired = true, this.#onProgress?.()));
    const until = async (done: () => boolean): Promise<void> => {
      while (!expired && !done()) await new Promise<void>((wake) => this.#onProgress = wake);
    };
    const unfinished = (task: Task): boolean =>
      task.busy || task.inputs.some((link) => link.edge.owesDelivery);

    this.#phase = "draining";
    await until(() => !this.#awake && !this.#tasks.some(unfinished));
    this.#phase = "stopping";
    this.#setAlarm(Infinity);
    const late: string[] = [];
    for (const task of this.#tasks.toReversed()) {
      task.call(() => task.node.stop?.());
      await until(() => !task.busy);
      if (unfinished(task)) late.push(task.name);
    }
    cancelLimit();
    return late;
  }
}
