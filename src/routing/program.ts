// What the program scheduler knows: its programs, and the room that they take on each backend.

/** Tokens set aside for each program, for the reply it is about to generate. */
export const RESERVE_TOKENS = 100;

/** A request that the scheduler has been told of. */
export interface Turn<R> {
  readonly request: R;
  readonly program: Program<R>;
  readonly tokens: number;
  readonly sinceUs: number;
}

/** One agent: a run of requests that share a growing context. */
export class Program<R> {
  /** Where it is active; undefined while it is paused and once it has terminated. */
  backend: Backend<R> | undefined;
  /** Its requests that wait for it to resume, oldest first. */
  readonly held: Turn<R>[] = [];
  heldTokens = 0;
  inFlight = 0;
  inFlightTokens = 0;
  /** Prompt plus reply of the request that ended last. */
  contextTokens = 0;
  /** Requests sent to a backend so far. */
  steps = 0;
  /** It pauses when its replies have ended. */
  marked = false;
  /** It terminates when its requests have ended. */
  released = false;
  /** When it last began to hold requests. */
  heldSinceUs = 0;
  /** The only backend that can serve its latest request, if only one can. */
  pin: Backend<R> | undefined = undefined;

  /** `home` is the index of the backend that has its context cached, if any has. */
  constructor(readonly id: string, public actingSinceUs: number, public home: number | undefined) {}

  get reasoning(): boolean {
    return this.inFlight > 0;
  }

  get tokens(): number {
    if (this.reasoning) return this.inFlightTokens;
    return this.held.length > 0 ? this.heldTokens : this.contextTokens;
  }

  /** When its oldest held request came; infinite if it holds none. */
  get waitingSinceUs(): number {
    return this.held[0]?.sinceUs ?? Infinity;
  }
}

/** The account of one backend's KV cache. A program must not change while it is entered here. */
export class Backend<R> {
  healthy = true;
  /** Tokens that several programs count but the cache holds once. */
  sharedTokens = 0;
  readonly programs = new Set<Program<R>>();
  /** Those that are not marked. Unlike the marked, they are never many more than fit. */
  readonly staying = new Set<Program<R>>();
  /** The room that the marked ones will give back. */
  leavingTokens = 0;
  #reasoningTokens = 0;
  #actingTokens = 0;
  readonly #actingWeight: number;

  constructor(readonly index: number, public capacityTokens: number, actingWeight: number) {
    this.#actingWeight = actingWeight;
  }

  get reasoningTokens(): number {
    return this.#reasoningTokens;
  }

  get usedTokens(): number {
    return this.#use(this.#actingWeight * this.#actingTokens);
  }

  get room(): number {
    return this.capacityTokens - this.usedTokens;
  }

  /** The room if each acting program's tokens halve for every second it has been acting. */
  decayedRoom(nowUs: number): number {
    let acting = 0;
    for (const program of this.staying) {
      if (program.reasoning) continue;
      acting += program.tokens * 2 ** ((program.actingSinceUs - nowUs) / 1e6);
    }
    return this.capacityTokens - this.#use(acting);
  }

  add(program: Program<R>): void {
    this.programs.add(program);
    if (program.marked) this.leavingTokens += program.tokens + RESERVE_TOKENS;
    else this.staying.add(program);
    this.#count(program, program.tokens);
  }

  remove(program: Program<R>): void {
    this.programs.delete(program);
    if (program.marked) this.leavingTokens -= program.tokens + RESERVE_TOKENS;
    else this.staying.delete(program);
    this.#count(program, -program.tokens);
  }

  /** Notes that a reasoning program will leave when its replies have ended. */
  mark(program: Program<R>): void {
    program.marked = true;
    this.staying.delete(program);
    this.leavingTokens += program.tokens + RESERVE_TOKENS;
  }

  #count(program: Program<R>, tokens: number): void {
    if (program.reasoning) this.#reasoningTokens += tokens;
    else this.#actingTokens += tokens;
  }

  #use(actingTokens: number): number {
    // The shared figure is as old as the last report, and its programs may have left since.
    const held = Math.max(0, this.#reasoningTokens + actingTokens - this.sharedTokens);
    return held + RESERVE_TOKENS * this.programs.size;
  }
}
