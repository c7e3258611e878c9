// Simulated instances behind a router, as a target for the engine.
import type { Engine } from "../engine/engine.ts";
import type { Histogram } from "../engine/histogram.ts";
import type { Request, Session } from "../engine/session.ts";
import type { Target } from "../engine/target.ts";
import { type BackendView, Router } from "../routing/policies.ts";
import { BLANK } from "../trace/record.ts";
import type { Segment } from "../workload/content.ts";
import type { SimulatorConfig } from "./config.ts";
import { Instance, refusalOf } from "./instance.ts";
import { ProgramRouter } from "./program_router.ts";
import type { Sequence } from "./sequence.ts";

export class Cluster implements Target {
  readonly instances: readonly Instance<Request>[];
  /** Takes the routing policy's place, if the configuration asks for it. */
  readonly programs: ProgramRouter | undefined;
  readonly #config: SimulatorConfig;
  readonly #end: Engine["end"];
  readonly #horizonUs: number;
  readonly #router: Router<Session>;
  /** By instance. */
  readonly #wakesUs: Float64Array;
  readonly #caughtUpUs: Float64Array;
  #tickedUs = -1;

  constructor(config: SimulatorConfig, end: Engine["end"], itlUs: Histogram, horizonUs = Infinity) {
    this.#config = config;
    this.#end = end;
    this.#horizonUs = horizonUs;
    this.#router = new Router(config.routing);
    this.#wakesUs = new Float64Array(config.instances).fill(Infinity);
    this.#caughtUpUs = new Float64Array(config.instances).fill(-1);
    const listener = { onFinish: this.#onFinish };
    this.instances = Array.from(
      this.#wakesUs,
      () => new Instance(config.instance, listener, itlUs),
    );
    const capacity = config.instance.kvBlocks * config.instance.blockTokens;
    this.programs = config.programs && new ProgramRouter(config.programs, {
      capacities: this.instances.map(() => capacity),
      report: (at, nowUs) => {
        const { kvUsage, load, batch } = this.#caughtUp(at, nowUs);
        return {
          usedTokens: Math.round(kvUsage * capacity),
          waitingRequests: load - batch.running.size,
        };
      },
      start: (request, at, nowUs) => this.#start(request, request.segments(), at, nowUs),
    });
  }

  get preemptions(): number {
    return this.instances.reduce((sum, instance) => sum + instance.batch.preemptions, 0);
  }

  /** No reply ends before this time. */
  nextTimeUs(): number {
    let earliestUs = this.programs?.nextTimeUs ?? Infinity;
    for (let at = 0; at < this.#wakesUs.length; at++) {
      if (this.#wakesUs[at] < earliestUs) earliestUs = this.#wakesUs[at];
    }
    return earliestUs;
  }

  /** Runs the instances that are due at `nowUs`, which is {@link nextTimeUs}. */
  tick(nowUs: number): void {
    if (this.programs?.nextTimeUs === nowUs) this.programs.tick(nowUs);
    this.#tickedUs = nowUs;
    for (let at = 0; at < this.#wakesUs.length; at++) {
      if (this.#wakesUs[at] > nowUs) continue;
      this.instances[at].advance(nowUs);
      this.#wakesUs[at] = this.instances[at].wakeUs;
    }
  }

  send(request: Request, nowUs: number): void {
    const { promptTokens, outputTokens } = request;
    const refusal = refusalOf(this.#config.instance, promptTokens, outputTokens);
    if (refusal !== undefined) {
      request.cause = refusal;
      return this.#end(request, "dropped", nowUs);
    }
    if (this.programs) return this.programs.send(request, nowUs);
    const segments = request.segments();
    const at = this.instances.length === 1
      ? 0
      : this.#router.pick(this.#view(segments, promptTokens, nowUs), request.session);
    this.#start(request, segments, at, nowUs);
  }

  #start(request: Request, segments: Segment[], at: number, nowUs: number): void {
    const { promptTokens, outputTokens, priority } = request;
    const giveUpUs = Math.min(request.deadlineUs, this.#horizonUs);
    const job = { owner: request, promptTokens, outputTokens, segments, priority, giveUpUs };
    request.instance = at;
    request.targetState = this.#caughtUp(at, nowUs).submit(job, nowUs);
    this.#wakesUs[at] = this.instances[at].wakeUs;
  }

  abort(request: Request, nowUs: number): boolean {
    const sequence = request.targetState as Sequence<Request> | undefined;
    if (this.programs && request.instance === BLANK) request.pausedUs = nowUs - request.sentUs;
    if (!sequence) return request.lastTokenUs !== BLANK;
    const instance = this.#caughtUp(request.instance, nowUs);
    const wasRunning = sequence.phase === "prefilling" || sequence.phase === "decoding";
    instance.abort(sequence);
    this.#wakesUs[request.instance] = instance.wakeUs;
    report(sequence);
    return wasRunning;
  }

  sessionEnded(session: Session): void {
    this.#router.forget(session);
    this.programs?.sessionEnded(session);
  }

  readonly #onFinish = (sequence: Sequence<Request>, lastTokenUs: number, endUs: number): void => {
    const request = report(sequence);
    request.lastTokenUs = lastTokenUs;
    request.finishReason = "length";
    this.#end(request, "completed", endUs);
  };

  /** At any one time the engine acts before the instances, except on what they ended just then. */
  #caughtUp(at: number, nowUs: number): Instance<Request> {
    const untilUs = Math.max(nowUs - 1, this.#tickedUs);
    // Only once, or an idle instance would start on the first of a cohort without the rest.
    if (untilUs > this.#caughtUpUs[at]) this.instances[at].advance(untilUs);
    this.#caughtUpUs[at] = untilUs;
    return this.instances[at];
  }

  #view(segments: readonly Segment[], promptTokens: number, nowUs: number): BackendView {
    return {
      count: this.instances.length,
      load: (at) => this.instances[at].load,
      kvUsage: (at) => this.#caughtUp(at, nowUs).kvUsage,
      prefixHit: (at) =>
        this.#caughtUp(at, nowUs).cachedTokens(segments, promptTokens) / promptTokens,
    };
  }
}

/** Copies what the instance measured to the request, and lets go of the rest. */
function report(sequence: Sequence<Request>): Request {
  const request = sequence.job.owner;
  request.firstTokenUs = sequence.firstTokenUs;
  request.generatedTokens = sequence.generated;
  request.cachedTokens = sequence.cachedTokens;
  if (sequence.scheduledUs !== BLANK) request.queuedUs = sequence.scheduledUs - request.sentUs;
  request.targetState = undefined;
  return request;
}
