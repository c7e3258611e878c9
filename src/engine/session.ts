import type { TraceTable } from "../trace/table.ts";
import { Prng } from "../workload/prng.ts";
import type { Blueprint, Workload } from "../workload/workload.ts";
import { Request } from "./request.ts";
import type { RosterItem } from "./roster.ts";

export type SessionState = "spawned" | "ready" | "executing" | "waiting" | "complete";

/** One playing of a blueprint. It exists from its start to its end. */
export class Session implements RosterItem {
  rosterSlot = -1;
  readonly workload: Workload;
  readonly columns: TraceTable["columns"];
  readonly blueprint: Blueprint;
  /** Its place among all the sessions of a run, across shards and passes. */
  readonly ordinal: number;
  /** How many times the trace has wrapped round before it. */
  readonly pass: number;
  /** Empty for a lone request. */
  readonly id: string;
  /** By round; a request is made when its due time is known. */
  readonly requests: (Request | undefined)[];
  /** When it would have started if gaps never varied, or NaN. */
  plannedUs = NaN;
  /** The first of its requests to be sent. */
  opener: Request | undefined = undefined;
  /** How many of its requests are about to be sent, in flight, and done. */
  ready = 0;
  inFlight = 0;
  done = 0;
  /** Whatever the target keeps about it. */
  targetState: unknown = undefined;
  readonly #seed: number;
  #prng: Prng | undefined;
  /** In a graph, by round: the parents that have not ended. */
  #unmet: number[] | undefined;
  #waitsUs: number[] | undefined;

  constructor(workload: Workload, ordinal: number, seed: number) {
    const { startOrder } = workload;
    this.workload = workload;
    this.columns = workload.trace.table.columns;
    this.blueprint = workload.blueprint(startOrder[ordinal % startOrder.length]);
    this.ordinal = ordinal;
    this.pass = Math.floor(ordinal / startOrder.length);
    this.id = workload.onPass(this.blueprint.id, this.pass);
    this.requests = new Array(this.blueprint.rounds).fill(undefined);
    this.#seed = seed;
  }

  /** Its own stream. It goes by the session's name, so no other session can move it. */
  get prng(): Prng {
    return this.#prng ??= Prng.stream(this.#seed, `session ${this.id}`);
  }

  get state(): SessionState {
    if (this.done === this.blueprint.rounds) return "complete";
    if (this.inFlight > 0) return "executing";
    if (this.ready > 0) return "ready";
    return this.opener ? "waiting" : "spawned";
  }

  request(round: number): Request {
    return this.requests[round] ??= new Request(this, round);
  }

  /** Whether a round goes by the clock, and not after others. */
  isTimed(round: number): boolean {
    const { graph } = this.blueprint;
    return !this.workload.closedLoop || (graph ? graph.parents[round].length === 0 : round === 0);
  }

  /** Notes that a parent of `round` has ended, and says whether that was the last. */
  parentEnded(round: number): boolean {
    const { graph } = this.blueprint;
    if (!graph) return true;
    this.#unmet ??= graph.parents.map((parents) => parents.length);
    return --this.#unmet[round] === 0;
  }

  /** The think time before a round. A chain asks once for each, in order. */
  waitUs(round: number): number {
    if (!this.blueprint.graph) return this.#drawWaitUs(round);
    // Branches end in an order that depends on the server; the draws must not.
    this.#waitsUs ??= this.requests.map((_, round) => this.#drawWaitUs(round));
    return this.#waitsUs[round];
  }

  #drawWaitUs(round: number): number {
    const { thinkTime, thinkTimeUs } = this.blueprint;
    const waitUs = thinkTime ? thinkTime.sample(round, this) : thinkTimeUs;
    return Math.min(waitUs, this.workload.options.maxThinkTimeUs ?? Infinity);
  }
}
