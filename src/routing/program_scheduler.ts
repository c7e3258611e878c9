// Places agent programs on backends and, when their contexts outgrow the KV cache, pauses some so
// that the rest keep theirs. The policy is ThunderAgent's. Time is handed in and decisions are
// handed back, so the simulator and the proxy run this same code.
import { invariant } from "../errors.ts";
import { AgeOrder } from "./age_order.ts";
import { Backend, Program, type Turn } from "./program.ts";
import { ProgramQueue } from "./program_queue.ts";
import { lowest, needIn, planPauses, planResumes } from "./program_rules.ts";

/** `default` balances programs and never pauses; `tr` also keeps each backend within its cache. */
export const ROUTERS = ["default", "tr"] as const;

/** The policy's settings. */
export interface ProgramOptions {
  router: typeof ROUTERS[number];
  actingTokenWeight: number;
  useActingTokenDecay: boolean;
  /** How often the owner calls `tick`. */
  intervalUs: number;
  /** A request that has waited this long is sent, room or not. */
  maxWaitUs: number;
  /** A program that has been acting this long is released. */
  idleTimeoutUs: number;
  /** Beyond this many acting programs, the one that has been acting longest is released. */
  maxIdlePrograms: number;
}

/** The settings where the user gives none. */
export const PROGRAM_DEFAULTS: ProgramOptions = {
  router: "default",
  actingTokenWeight: 1,
  useActingTokenDecay: false,
  intervalUs: 5e6,
  maxWaitUs: 30 * 60e6,
  idleTimeoutUs: 10 * 60e6,
  maxIdlePrograms: 100_000,
};

/** What a backend says of itself. */
export interface BackendReport {
  /** KV tokens that running requests hold. */
  usedTokens: number;
  waitingRequests: number;
}

/** The backend that served what a request continues. */
export interface Home {
  index: number;
  /** It holds the conversation itself, so no other can serve the request. */
  isNeeded: boolean;
}

/** A held request that may now go. */
export interface Dispatch<R> {
  request: R;
  backend: number;
  pausedUs: number;
}

/** How often programs were paused, resumed for room, resumed for time, and released for idleness. */
export type ProgramCounts = Record<"pauses" | "resumes" | "forced" | "expired", number>;

/** Schedules requests of any type `R`, each of which it knows by identity. */
export class ProgramScheduler<R> {
  readonly counts: ProgramCounts = { pauses: 0, resumes: 0, forced: 0, expired: 0 };
  readonly backends: readonly Backend<R>[];
  readonly #options: ProgramOptions;
  readonly #programs = new Map<string, Program<R>>();
  readonly #turns = new Map<R, Turn<R>>();
  readonly #paused = new ProgramQueue<R>();
  /** Those that hold a request, in the order that they came to. */
  readonly #waiting = new AgeOrder<Program<R>>();
  /** Those with no request at all, in the order that they came to have none. */
  readonly #idle = new AgeOrder<Program<R>>();
  /** Ties go round, so that programs which never overlap still spread over the backends. */
  #nextInTie = 0;

  /** `capacities` are in tokens, one for each backend; the default router does not read them. */
  constructor(options: ProgramOptions, capacities: readonly number[]) {
    const known = capacities.every((tokens) => tokens > 0 && tokens < Infinity);
    invariant(capacities.length > 0, "there is a backend");
    invariant(known || options.router === "default", "every capacity is known");
    this.#options = options;
    this.backends = capacities.map((tokens, index) =>
      new Backend(index, tokens, options.actingTokenWeight)
    );
  }

  /** The programs that have not been released, by id. */
  get programs(): ReadonlyMap<string, Program<R>> {
    return this.#programs;
  }

  /** The requests that wait to be sent. */
  heldRequests(): R[] {
    return [...this.#waiting].flatMap(({ held }) => held.map(({ request }) => request));
  }

  /**
   * Takes a request of `tokens` prompt tokens. Returns the backend to send it to now, or undefined
   * if it must wait for a `tick` to hand it back. A new program goes to `home` if that has room.
   */
  submit(id: string, request: R, tokens: number, nowUs: number, home?: Home): number | undefined {
    const program = this.#programs.get(id) ?? new Program<R>(id, nowUs, home?.index);
    program.pin = home?.isNeeded ? this.backends[home.index] : undefined;
    this.#programs.set(id, program);
    this.#idle.delete(program);
    const turn = { request, program, tokens, sinceUs: nowUs };
    this.#turns.set(request, turn);

    const wasPaused = this.#paused.has(program);
    const current = this.#unseat(program);
    program.held.push(turn);
    program.heldTokens += tokens;
    let target: Backend<R> | undefined;
    const mustMove = program.pin?.healthy && program.pin !== current;
    if (current?.healthy && !mustMove) target = program.marked ? undefined : current;
    else if (!wasPaused) target = this.#admit(program);

    if (target) {
      this.#activate(program, target, nowUs);
      return target.index;
    }
    if (!this.#waiting.has(program)) {
      program.heldSinceUs = nowUs;
      this.#waiting.add(program);
    }
    if (current && program.reasoning) {
      program.marked = true;
      this.#seat(program, current);
    } else this.#paused.set(program);
    return undefined;
  }

  /**
   * Ends a request, whether sent or still held. `contextTokens` is its prompt plus its reply, or
   * undefined if it failed.
   */
  finish(request: R, contextTokens: number | undefined, nowUs: number): void {
    const turn = this.#turns.get(request);
    invariant(turn !== undefined, "a request ends once, after it was submitted");
    this.#turns.delete(request);
    const { program } = turn;
    const backend = this.#unseat(program);
    const heldAt = program.held.indexOf(turn);
    if (heldAt >= 0) {
      program.held.splice(heldAt, 1);
      program.heldTokens -= turn.tokens;
      if (program.held.length === 0) this.#waiting.delete(program);
    } else {
      program.inFlight--;
      program.inFlightTokens -= turn.tokens;
      program.contextTokens = contextTokens ?? program.contextTokens;
    }
    if (program.marked && !program.reasoning) this.#pause(program);
    else if (backend) this.#seat(program, backend);
    else this.#paused.set(program);

    if (program.reasoning || program.held.length > 0) return;
    if (program.released) return this.#terminate(program);
    program.actingSinceUs = nowUs;
    this.#idle.add(program);
    this.#expire(nowUs);
  }

  /** Terminates a program, once any requests it has are over. Returns whether it was known. */
  release(id: string): boolean {
    const program = this.#programs.get(id);
    if (!program) return false;
    this.#programs.delete(id);
    program.released = true;
    if (this.#idle.has(program)) this.#terminate(program);
    return true;
  }

  /** Takes in a backend's metrics: what it holds less than its programs count is shared. */
  report(index: number, { usedTokens, waitingRequests }: BackendReport): void {
    // A queued request holds no cache yet. To take that gap for sharing would admit more programs
    // just when the backend is overfull.
    if (waitingRequests > 0) return;
    const backend = this.backends[index];
    backend.sharedTokens = Math.max(0, backend.reasoningTokens - usedTokens);
  }

  /** Resumes what fits, then pauses until each backend fits. Returns the requests to send now. */
  tick(nowUs: number): Dispatch<R>[] {
    this.#expire(nowUs);
    const { router, useActingTokenDecay, actingTokenWeight, maxWaitUs } = this.#options;
    if (router === "default") return [];
    const healthy = this.backends.filter((backend) => backend.healthy);
    const roomOf = (backend: Backend<R>): number =>
      useActingTokenDecay ? backend.decayedRoom(nowUs) : backend.room;

    const dispatches: Dispatch<R>[] = [];
    const resume = (program: Program<R>, backend: Backend<R>): void => {
      for (const dispatch of this.#activate(program, backend, nowUs)) dispatches.push(dispatch);
    };
    for (const [program, backend] of planResumes(this.#paused, healthy, roomOf)) {
      this.counts.resumes++;
      resume(program, backend);
    }
    for (const program of this.#waiting) {
      if (nowUs - program.heldSinceUs < maxWaitUs) break;
      if (nowUs - program.waitingSinceUs < maxWaitUs) continue;
      this.counts.forced++;
      this.#unseat(program);
      resume(program, lowest(this.#usable(program), (backend) => backend.usedTokens)!);
    }
    for (const backend of this.backends) {
      for (const program of planPauses(backend, actingTokenWeight)) {
        if (program.reasoning) backend.mark(program);
        else this.#pause(program);
      }
    }
    return dispatches;
  }

  /** Finds a backend for a program that is new, or whose own has died. */
  #admit(program: Program<R>): Backend<R> | undefined {
    const balancing = this.#options.router === "default";
    if (!balancing && this.#waiting.size > 0) return undefined;
    const usable = this.#usable(program);
    const need = needIn(usable)(program.tokens);
    const open = balancing ? usable : usable.filter(({ healthy, room }) => healthy && need <= room);
    const home = open.find((backend) => backend.index === program.home);
    if (home) return home;
    if (!balancing) return lowest(open, (backend) => backend.usedTokens);
    const count = this.backends.length;
    const chosen = lowest(
      open,
      ({ programs, index }) => programs.size * count + (index - this.#nextInTie + count) % count,
    )!;
    this.#nextInTie = (chosen.index + 1) % count;
    return chosen;
  }

  /** With no backend healthy, a request that must go is better failed by one than held. */
  #usable({ pin }: Program<R>): readonly Backend<R>[] {
    if (pin?.healthy) return [pin];
    const healthy = this.backends.filter((backend) => backend.healthy);
    return healthy.length > 0 ? healthy : this.backends;
  }

  /** Seats a program that has no seat, and lets its held requests go. */
  #activate(program: Program<R>, backend: Backend<R>, nowUs: number): Dispatch<R>[] {
    const dispatches = program.held.map(({ request, sinceUs }) => (
      { request, backend: backend.index, pausedUs: nowUs - sinceUs }
    ));
    program.steps += dispatches.length;
    program.inFlight += dispatches.length;
    program.inFlightTokens += program.heldTokens;
    program.held.length = 0;
    program.heldTokens = 0;
    program.marked = false;
    this.#waiting.delete(program);
    this.#paused.delete(program);
    this.#seat(program, backend);
    return dispatches;
  }

  #seat(program: Program<R>, backend: Backend<R>): void {
    program.backend = backend;
    program.home = backend.index;
    backend.add(program);
  }

  #unseat(program: Program<R>): Backend<R> | undefined {
    const { backend } = program;
    backend?.remove(program);
    program.backend = undefined;
    return backend;
  }

  #pause(program: Program<R>): void {
    this.#unseat(program);
    program.marked = false;
    this.#paused.set(program);
    this.counts.pauses++;
  }

  #terminate(program: Program<R>): void {
    this.#unseat(program);
    this.#paused.delete(program);
    this.#idle.delete(program);
  }

  #expire(nowUs: number): void {
    const { idleTimeoutUs, maxIdlePrograms } = this.#options;
    for (let program; (program = this.#idle.oldest);) {
      const fresh = nowUs - program.actingSinceUs < idleTimeoutUs;
      if (fresh && this.#idle.size <= maxIdlePrograms) return;
      this.counts.expired++;
      this.release(program.id);
    }
  }
}
