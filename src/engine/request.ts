import { BLANK, type Fate, priorityOf } from "../trace/record.ts";
import type { Segment } from "../workload/content.ts";
import { HeapItem } from "./heap.ts";
import type { Outcome } from "./outcomes.ts";
import type { Session } from "./session.ts";

/** What requests are sent to: a simulator or a server. */
export interface Target {
  /** Starts a request. The target fills in what it measures, and calls `Engine.end`. */
  send(request: Request, nowUs: number): void;
  /** Gives up on a request that was sent, and says whether the target had begun to serve it. */
  abort(request: Request, nowUs: number): boolean;
  /** No more requests will come from this session. */
  sessionEnded?(session: Session, nowUs: number): void;
}

/** One round of one session, from the moment that it has a due time. */
export class Request extends HeapItem implements Outcome {
  readonly session: Session;
  readonly round: number;
  /** Its row in the trace. */
  readonly row: number;
  readonly id: number;
  /** The reply's length, as asked. */
  readonly outputTokens: number;
  state: "pending" | "in flight" | "done" = "pending";
  /** Decided once `state` is done. */
  fate: Fate = "not_started";
  /** The think time that it waited after its parents, or BLANK if it went by the clock. */
  waitUs = BLANK;
  dueUs = 0;
  /** The engine aborts it at this time. */
  deadlineUs = Infinity;
  endUs = BLANK;

  // The target sets or corrects these. See Outcome.
  promptTokens: number;
  sentUs = BLANK;
  firstTokenUs = BLANK;
  lastTokenUs = BLANK;
  generatedTokens = 0;
  cachedTokens = BLANK;
  queuedUs = BLANK;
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
    this.row = workload.trace.sessions.rows[blueprint.firstSlot + round];
    this.id = workload.requestId(this.row, session.pass);
    this.promptTokens = blueprint.inputTokens.sample(round, session);
    this.outputTokens = blueprint.outputTokens.sample(round, session);
  }

  /** Its position in the workload's arrays. */
  get slot(): number {
    return this.session.blueprint.firstSlot + this.round;
  }

  get sessionId(): string {
    return this.session.id;
  }

  get sloClass(): string {
    return this.session.columns.sloClass.get(this.row);
  }

  get tenant(): string {
    return this.session.columns.tenantId.get(this.row);
  }

  get model(): string {
    return this.session.columns.model.get(this.row);
  }

  /** vLLM's: lower is more urgent. */
  get priority(): number {
    return priorityOf(this.session.columns.priority.get(this.row), this.sloClass);
  }

  /** The request whose prompt and reply begin this prompt. In fixed mode it may not have ended. */
  get history(): Request | undefined {
    const round = this.session.workload.prompts.historyRound[this.slot];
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
