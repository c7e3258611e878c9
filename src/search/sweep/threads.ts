// Simulates points on worker threads. What differs by runtime in starting one is here.
import { availableParallelism } from "node:os";
import { parentPort, Worker, workerData } from "node:worker_threads";
import { causeOf, InputError, RunError } from "../../errors.ts";
import { type SharedTrace, shareTrace, unshareTrace } from "../../trace/shared_trace.ts";
import type { Trace } from "../../trace/trace.ts";
import type { Job } from "./job.ts";
import type { Measurement } from "./measurement.ts";
import { pointSimulator } from "./simulated_point.ts";

/** A thread runs main.ts, which calls {@link serveJobs}. In a bundle, every module is that file. */
const ENTRY = import.meta.url.endsWith(".ts")
  ? new URL("../../../main.ts", import.meta.url)
  : new URL(import.meta.url);

type Reply = { readonly measurement: Measurement } | { readonly refusal: string };

interface Task {
  readonly job: Job;
  resolve(measurement: Measurement | undefined): void;
  reject(error: Error): void;
}

const MOST_USUAL_THREADS = 8;

/** Guessing ahead pays only with cores to spare: each thread's compiler and collector use one too. */
export function usualThreads(cells: number): number {
  const cores = availableParallelism();
  return Math.min(MOST_USUAL_THREADS, cores, Math.max(cells, Math.floor(cores / 2)));
}

/** Threads start as they are needed. */
export class ThreadPool {
  readonly size: number;
  readonly #trace: SharedTrace;
  /** Each thread, with what it is working on. */
  readonly #threads = new Map<Worker, Task | undefined>();
  readonly #queue: Task[] = [];
  #isClosed = false;

  constructor(trace: Trace, size: number) {
    this.#trace = shareTrace(trace);
    this.size = size;
  }

  /** Gives undefined if the pool is closed first. */
  measure(job: Job): Promise<Measurement | undefined> {
    if (this.#isClosed) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      this.#queue.push({ job, resolve, reject });
      const idle = [...this.#threads].find(([, task]) => !task)?.[0];
      if (idle || this.#threads.size < this.size) this.#feed(idle ?? this.#start());
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const task of [...this.#threads.values(), ...this.#queue.splice(0)]) {
      task?.resolve(undefined);
    }
    for (const thread of this.#threads.keys()) thread.terminate();
    this.#threads.clear();
  }

  #start(): Worker {
    const thread = new Worker(ENTRY, { workerData: this.#trace });
    const fail = (cause: string): void =>
      this.#threads.get(thread)?.reject(new RunError(`a simulation thread ${cause}`));
    thread.on("error", (error) => fail(`failed: ${causeOf(error)}`));
    thread.on("exit", () => fail("ended early; if memory is short, use fewer --threads"));
    thread.on("message", (reply: Reply) => {
      const task = this.#threads.get(thread);
      if (!task) return;
      if ("refusal" in reply) task.reject(new InputError(reply.refusal));
      else task.resolve(reply.measurement);
      this.#feed(thread);
    });
    return thread;
  }

  #feed(thread: Worker): void {
    const task = this.#queue.shift();
    this.#threads.set(thread, task);
    if (task) thread.postMessage(task.job);
  }
}

/** The whole life of a worker thread. */
export function serveJobs(): void {
  const simulate = pointSimulator(unshareTrace(workerData));
  const reply = (job: Job): Reply => {
    try {
      return { measurement: simulate(job) };
    } catch (error) {
      if (error instanceof InputError) return { refusal: error.message };
      throw error;
    }
  };
  parentPort!.on("message", (job: Job) => parentPort!.postMessage(reply(job)));
}
