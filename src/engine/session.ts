// A session and its requests, which hold each other.
import { BLANK, type Fate, priorityOf } from "../trace/record.ts";
import type { TraceTable } from "../trace/table.ts";
import type { Segment } from "../workload/content.ts";
import { Prng } from "../workload/prng.ts";
import type { Blueprint, Workload } from "../workload/workload.ts";
import { HeapItem } from "./heap.ts";
import type { Outcome } from "./timings.ts";
import type { RosterItem } from "./roster.ts";

const USUAL_PRIORITY = priorityOf(BLANK, "");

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
  readonly requests: (Request | undefined)[] = [];
  /** When it would have started if gaps never varied, or NaN. */
  plannedUs = NaN;
  /** The first of its requests to be sent. */
  opener: Request | undefined = undefined;
  /** How many of its requests are about to be sent, in flight, and done. */
  ready = 0;
  inFlight = 0;
  done = 0;
  /** That of its id among the outcomes, once it has one there. */
  code: number | undefined = undefined;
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
    for (let round = this.blueprint.rounds; round > 0; round--) this.requests.push(undefined);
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
    const known: Request | undefined = this.requests[round | 0];
    return known !== undefined ? known : this.requests[round | 0] = new Request(this, round);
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
    return Math.min(waitUs, this.workload.maxThinkTimeUs);
  }
}

/** One round of one session, from the moment that it has a due time. */
export class Request extends HeapItem implements Outcome {
  readonly session: Session;
  readonly round: number;
  /** Its position in the workload's arrays, and its row in the trace. */
  readonly slot: number;
  readonly row: number;
  /** The trace's, on this pass. An event log goes by it. */
  readonly plannedId: number;
  /** The same, unless the warm-up needed it. */
  id: number;
  /** The reply's length, as asked. */
  readonly outputTokens: number;
  readonly sloClass: string = "";
  readonly tenant: string = "";
  readonly model: string = "";
  /** vLLM's: lower is more urgent. */
  readonly priority: number = USUAL_PRIORITY;
  state: "pending" | "in flight" | "done" = "pending";
  /** Decided once `state` is done. */
  fate: Fate = "not_started";
  /** The think time that it waited after its parents, or BLANK if it went by the clock. */
  waitUs = BLANK;
  dueUs = 0;
  /** The engine aborts it at this time. */
  deadlineUs = Infinity;
  endUs = BLANK;
  /** It loads the server, and is in no figure. Decided before the target gets it. */
  isWarmUp = false;

  // The target sets or corrects these. See Outcome.
  promptTokens: number;
  sentUs = BLANK;
  firstTokenUs = BLANK;
  lastTokenUs = BLANK;
  generatedTokens = 0;
  firstChunkTokens = 1;
  cachedTokens = BLANK;
  queuedUs = BLANK;
  transferUs = 0;
  pausedUs = BLANK;
  instance = BLANK;
  finishReason = "";
  /** Why it failed, in a few words that failures of one kind share. */
  cause = "";
  /** Whatever the target keeps about it. */
  targetState: unknown = undefined;

  constructor(session: Session, round: number) {
    super();
    const { workload, blueprint } = session;
    this.session = session;
    this.round = round;
    const slot = this.slot = (blueprint.firstSlot + round) | 0;
    this.row = workload.rows[slot];
    this.id = this.plannedId = workload.requestId(this.row, session.pass);
    this.promptTokens = workload.prompts.promptTokens[slot];
    this.outputTokens = workload.prompts.outputTokens[slot];
    if (!workload.isLabelled) return;
    const { sloClass, tenantId, model, priority } = session.columns;
    this.sloClass = sloClass.get(this.row);
    this.tenant = tenantId.get(this.row);
    this.model = model.get(this.row);
    this.priority = priorityOf(priority.get(this.row), this.sloClass);
  }

  get sessionId(): string {
    return this.session.id;
  }

  /** The request whose prompt and reply begin this prompt. In fixed mode it may not have ended. */
  get history(): Request | undefined {
    const round = this.session.workload.prompts.historyRound.get(this.slot);
    return round === BLANK ? undefined : this.session.requests[round];
  }

  /** How many leading tokens come from {@link history}. */
  get historyTokens(): number {
    return this.session.workload.prompts.historyTokens[this.slot];
  }

  /** The prompt and then the reply, which lies wholly in the last segment. */
  segments(): Segment[] {
    return this.session.workload.prompts.segments(this.slot, this.session.pass);
  }
}
