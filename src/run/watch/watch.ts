// Puts everything that leaves a run, and its controls, on a pipeline.
import type { HealthCheck } from "../../summary/health.ts";
import type { Outcome } from "../../engine/outcomes.ts";
import { causeOf, InputError, RunError, type Warn } from "../../errors.ts";
import type { Clock } from "../../pipeline/clock.ts";
import type { Graph } from "../../pipeline/graph.ts";
import { Inlet } from "../../pipeline/inlet.ts";
import { Input, Output, type Work } from "../../pipeline/node.ts";
import { Pipeline } from "../../pipeline/pipeline.ts";
import { type Sink, Writer } from "../../pipeline/writer.ts";
import { Feed } from "./feed.ts";
import type { Command, Status } from "./status.ts";
import type { Watched } from "./watched.ts";
import { Backpressure } from "./backpressure.ts";
import { Monitor, type Progress } from "./monitor.ts";
import { type Order, Steering } from "./steering.ts";
import type { Subject } from "./subject.ts";

/** How a watch meets its surroundings. */
export interface WatchOptions {
  /** Hears of the first exception in each node that the run can do without. */
  readonly warn: Warn;
  readonly warnings?: () => string[];
  readonly onProgress?: (progress: Progress) => Work;
  readonly clock?: Clock;
}

const FILES = "files";
const DRAIN_LIMIT_MS = 60_000;

/** Add the writers, `start`, tell it of each request that ends, and `close`. */
export class Watch implements Watched {
  readonly title: string;
  readonly pipeline: Pipeline;
  readonly feed: Feed = new Feed();
  readonly #subject: Subject;
  readonly #files: Graph;
  readonly #commands = new Output<Order>();
  readonly #steering: Steering;
  readonly #monitor: Monitor;
  readonly #backpressure: Backpressure;
  readonly #failedNodes = new Set<string>();
  #latest: Status;
  #failure: unknown;

  constructor(
    subject: Subject,
    { warn, warnings = () => [], onProgress = () => {}, clock }: WatchOptions,
  ) {
    this.title = subject.title;
    this.#subject = subject;
    this.#backpressure = new Backpressure(subject);
    this.#steering = new Steering(subject);
    this.#monitor = new Monitor(subject, this.#steering, () => this.health(), warnings);
    this.#latest = this.#monitor.look();
    const onError = (node: string, error: unknown): void => {
      if (node.startsWith(FILES)) this.#fail(error);
      else if (!this.#failedNodes.has(node)) warn(`the ${node} failed: ${causeOf(error)}`);
      this.#failedNodes.add(node);
    };
    const { graph } = this.pipeline = new Pipeline({ clock, onError });
    this.#files = graph.subgraph(FILES);

    graph.add("api", { output: this.#commands });
    const steering = graph.add("steering", this.#steering);
    const control = { policy: "block", priority: "control", capacity: 64 } as const;
    graph.connect("commands", this.#commands, steering.input, control);

    const monitor = graph.add("monitor", this.#monitor);
    const status = graph.add("status", {
      input: new Input<Status>((s) => void (this.#latest = s)),
    });
    graph.connect("status", monitor.status, status.input, { policy: "latest", capacity: 1 });
    const feed = graph.add("feed", this.feed);
    graph.connect("feed", monitor.feed, feed.input, { policy: "drop", capacity: 8 });
    const terminal = graph.add("terminal", { input: new Input(onProgress) });
    graph.connect("progress", monitor.progress, terminal.input, {
      policy: "coalesce",
      capacity: 1,
      merge: (older, newer) => ({ ...newer, newCauses: [...older.newCauses, ...newer.newCauses] }),
    });
  }

  /** Whether a writer is behind, so that no new request may start. */
  get blocked(): boolean {
    return this.#backpressure.blocked;
  }

  /** Adds a file on a blocking edge, and gives the function that sends it a message. */
  addWriter<T>(
    name: string,
    sink: Sink,
    spell: (message: T) => string,
    capacity: number,
  ): (message: T) => void {
    const onChange = (isBehind: boolean): void => this.#backpressure.set(name, isBehind);
    const file = this.#files.subgraph(name);
    const inlet = file.add("inlet", new Inlet<T>(onChange));
    const { input } = file.add("writer", new Writer(sink, spell));
    const edge = { policy: "block", priority: "high", capacity } as const;
    this.pipeline.graph.connect(name, inlet.output, input, edge);
    return (message) => inlet.push(message);
  }

  start(): void {
    this.pipeline.run();
  }

  ended(outcome: Outcome): void {
    this.#monitor.running.add(outcome);
  }

  /** The watch's own checks, for the summary. */
  health(): HealthCheck[] {
    return this.#subject.onBackpressure ? [this.#backpressure.check()] : [];
  }

  status(): Status {
    return { ...this.#latest, ...this.#steering.state };
  }

  async command(command: Command): Promise<void> {
    if (this.#steering.done) {
      if (command.type === "stop") return;
      throw new InputError("the run has ended");
    }
    await new Promise<void>((resolve, reject) => {
      if (this.#commands.put({ command, resolve, reject }) !== "blocked") return;
      reject(new RunError("too many commands are waiting; send it again"));
    });
    this.#monitor.publish();
  }

  /** Writes all that is waiting. Throws if a file is not whole. */
  async close(): Promise<void> {
    this.#steering.done = true;
    this.#monitor.publish(true);
    const late = (await this.pipeline.shutdown(DRAIN_LIMIT_MS)).find((n) => n.startsWith(FILES));
    if (this.#failure) throw this.#failure;
    if (!late) return;
    throw new RunError(
      `the ${late.split(".")[1]} is incomplete: it was still being written ` +
        `${DRAIN_LIMIT_MS / 1000} s after the run's end; write to a faster disk`,
    );
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#subject.onFailure?.(error);
  }
}
