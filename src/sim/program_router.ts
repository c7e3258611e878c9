// The program scheduler in front of simulated instances. A session is a program.
import type { Request, Session } from "../engine/session.ts";
import {
  type BackendReport,
  type ProgramOptions,
  ProgramScheduler,
} from "../routing/program_scheduler.ts";

/** What the router needs of the instances, by index. */
export interface RoutedInstances {
  readonly capacities: readonly number[];
  report(instance: number, nowUs: number): BackendReport;
  start(request: Request, instance: number, nowUs: number): void;
}

/** Drives a {@link ProgramScheduler} on the virtual clock, as the proxy does on the real one. */
export class ProgramRouter {
  readonly scheduler: ProgramScheduler<Request>;
  readonly #instances: RoutedInstances;
  readonly #intervalUs: number;
  readonly #open = new Set<Request>();
  #tickUs: number;

  constructor(options: ProgramOptions, instances: RoutedInstances) {
    this.scheduler = new ProgramScheduler(options, instances.capacities);
    this.#instances = instances;
    this.#intervalUs = this.#tickUs = options.intervalUs;
  }

  /** It sleeps while no request is open, since a trace may be silent for days. */
  get nextTimeUs(): number {
    return this.#open.size > 0 ? this.#tickUs : Infinity;
  }

  /** Starts a request now, or holds it until a tick resumes its program. */
  send(request: Request, nowUs: number): void {
    // Of the ticks that it slept through, the last does all that they would have.
    if (this.#tickUs < nowUs) this.tick(nowUs - 1 - (nowUs - 1) % this.#intervalUs);
    this.#open.add(request);
    const { session, promptTokens } = request;
    const instance = this.scheduler.submit(idOf(session), request, promptTokens, nowUs);
    if (instance === undefined) return;
    request.pausedUs = 0;
    this.#instances.start(request, instance, nowUs);
  }

  tick(nowUs: number): void {
    const instances = this.#instances;
    for (const at of instances.capacities.keys()) {
      this.scheduler.report(at, instances.report(at, nowUs));
    }
    for (const { request, backend, pausedUs } of this.scheduler.tick(nowUs)) {
      request.pausedUs = pausedUs;
      instances.start(request, backend, nowUs);
    }
    this.#tickUs = nowUs + this.#intervalUs;
  }

  /** Hears of the end of any request, whether or not it came this far. */
  requestEnded(request: Request, nowUs: number): void {
    if (!this.#open.delete(request)) return;
    const { fate, promptTokens, generatedTokens } = request;
    const tokens = fate === "completed" ? promptTokens + generatedTokens : undefined;
    this.scheduler.finish(request, tokens, nowUs);
  }

  sessionEnded(session: Session): void {
    this.scheduler.release(idOf(session));
  }
}

/** Lone requests have no session id, but every session has an ordinal. */
function idOf(session: Session): string {
  return String(session.ordinal);
}
