// Decides when each request goes out. It is passive and runs on logical time: a driver asks when
// the next thing happens and runs it up to a time, on a virtual clock or a real one.
import { InputError, invariant } from "../errors.ts";
import { BLANK, type Fate } from "../trace/record.ts";
import type { Workload } from "../workload/workload.ts";
import { earlier, Heap } from "./heap.ts";
import { Outcomes } from "./outcomes.ts";
import { projectDueTimes } from "./projection.ts";
import type { Request, Session } from "./session.ts";
import type { Target } from "./target.ts";
import { type Command, loadOf, type Scenario, type Traffic, withLoad } from "./scenario.ts";
import { Spawner } from "./spawner.ts";
import { EngineStats } from "./stats.ts";
import { WarmUp } from "./warm_up.ts";

export type RequestEvent = "schedule" | "ready" | "send" | "end";

/** Hears of every event, in order. */
export interface Observer {
  onSession?(type: "spawn" | "complete", session: Session, nowUs: number): void;
  /** Every request of a session that started gets exactly one `end`. */
  onRequest?(type: RequestEvent, request: Request, nowUs: number): void;
  onCommand?(command: Command, nowUs: number): void;
}

/** Orders the requests of one tick by round, then by when they were scheduled. */
const ROUND_WEIGHT = 2 ** 36;

/** Why a run that could serve nothing stopped. */
export const NOTHING_SERVED = "nothing served";
/** A run gives up after a whole pass of failures, and no fewer than this. */
const LEAST_FAILURES = 100;

export class Engine {
  readonly workload: Workload;
  readonly scenario: Scenario;
  readonly outcomes: Outcomes;
  readonly spawner: Spawner;
  readonly stats = new EngineStats();
  readonly #target: Target;
  readonly #observers: Observer[] = [];
  /** Requests with a due time, by that time. */
  readonly #pending = new Heap<Request>();
  /** Requests in flight, by their end if the target has told it, else by their deadline. */
  readonly #inFlight = new Heap<Request>();
  readonly #cohorts: Request[] = [];
  readonly #warmUp: WarmUp | undefined;
  readonly #horizonUs: number;
  /** That of every request, unless the trace gives them their own. */
  readonly #sameTimeoutUs: number | undefined;
  #traffic: Traffic;
  #nowUs = 0;
  #serial = 0;
  #pausedAtUs: number | undefined;
  #stopReason: string | undefined;

  constructor(workload: Workload, scenario: Scenario, target: Target, outcomes = new Outcomes()) {
    this.workload = workload;
    this.scenario = scenario;
    this.outcomes = outcomes;
    outcomes.failureCancels = workload.failureCancels;
    outcomes.isBounded = scenario.traffic.kind === "concurrent";
    this.#warmUp = scenario.warmUpRequests ? new WarmUp(workload, scenario) : undefined;
    this.spawner = new Spawner(workload, scenario);
    this.#target = target;
    this.#horizonUs = scenario.horizonUs ?? Infinity;
    const { timeoutUs, fallbackTimeoutUs = Infinity } = scenario;
    if (timeoutUs !== undefined) this.#sameTimeoutUs = timeoutUs || Infinity;
    else if (!workload.trace.table.columns.deadlineUs.used) this.#sameTimeoutUs = fallbackTimeoutUs;
    this.#traffic = scenario.traffic;
  }

  get nowUs(): number {
    return this.#nowUs;
  }

  get finished(): boolean {
    return this.spawner.exhausted && this.spawner.active.size === 0;
  }

  get paused(): boolean {
    return this.#pausedAtUs !== undefined;
  }

  /** Why the run ended early, if it did: `horizon`, or a command's reason. */
  get stopReason(): string | undefined {
    return this.#stopReason;
  }

  /** The scenario's, at the load last set. */
  get traffic(): Traffic {
    return this.#traffic;
  }

  /** In no particular order. */
  get inFlight(): readonly Request[] {
    return this.#inFlight.items;
  }

  observe(observer: Observer): void {
    this.#observers.push(observer);
  }

  /** When the engine next has something to do. Infinity if it only waits for the target. */
  nextTimeUs(): number {
    if (this.finished) return Infinity;
    let us = earlier(this.#inFlight.firstKey, this.#horizonUs);
    if (!this.paused) us = earlier(us, earlier(this.#pending.firstKey, this.spawner.nextUs));
    return us > this.#nowUs ? us : this.#nowUs;
  }

  /** Runs every tick up to and including `untilUs`, each at its own time. */
  runUntil(untilUs: number): void {
    for (let us = this.nextTimeUs(); us <= untilUs && us < Infinity; us = this.nextTimeUs()) {
      this.tick(us);
    }
    if (untilUs < Infinity) this.#nowUs = Math.max(this.#nowUs, untilUs);
  }

  /** Runs the tick at `nowUs`, which is {@link nextTimeUs}: ends, then starts, then sends. */
  tick(nowUs: number): void {
    invariant(nowUs >= this.#nowUs, "time never goes back");
    if (nowUs > Number.MAX_SAFE_INTEGER) {
      throw new InputError(
        `${this.workload.trace.table.source}: the run outlasts the clock's 285 years; check the ` +
          "trace's times, or raise the rate or the speed",
      );
    }
    this.#nowUs = nowUs;
    while (this.#inFlight.firstKey <= nowUs) this.#land(this.#inFlight.pop());
    if (nowUs >= this.#horizonUs) return this.#stop("horizon", true);
    if (this.stats.completed === 0 && this.#isHopeless()) return this.#stop(NOTHING_SERVED, false);
    if (this.paused) return;
    while (this.spawner.nextUs <= nowUs) this.#spawn();
    this.#sendCohorts();
  }

  /**
   * The target's word that a request ends at `endUs`. It is ignored past the deadline.
   * @param tickUs When the engine is to act on it. On a real clock pass at least `nowUs + 1`: a
   *   tick that has run must not change, or the run could not be verified.
   */
  end(request: Request, fate: Fate, endUs: number, tickUs = endUs): void {
    if (request.state !== "in flight" || !this.#inFlight.has(request)) return;
    if (tickUs > this.#inFlight.keyOf(request)) return;
    request.fate = fate;
    request.endUs = endUs;
    this.#inFlight.move(request, Math.max(tickUs, this.#nowUs));
  }

  /** Runs up to `atUs`, then carries out the command. */
  command(command: Command, atUs: number): void {
    this.runUntil(atUs);
    if (this.finished) return;
    this.stats.events++;
    for (const observer of this.#observers) observer.onCommand?.(command, this.#nowUs);
    if (command.type === "pause") this.#pausedAtUs ??= this.#nowUs;
    else if (command.type === "load") this.#setLoad(command.value);
    else if (command.type === "stop" || command.type === "cut") {
      this.#stop(command.reason, command.type === "cut");
    } else if (this.#pausedAtUs !== undefined) {
      const pausedUs = this.#nowUs - this.#pausedAtUs;
      this.#pausedAtUs = undefined;
      this.spawner.shift(pausedUs);
      this.#reschedule((request) => request.dueUs + pausedUs);
    }
  }

  /** Requests that are refused take no time, so a closed loop of them would never reach its end. */
  #isHopeless(): boolean {
    const { neverGivesUp, endless, numSessions } = this.scenario;
    const { refused, firstRefusedUs } = this.stats;
    return !neverGivesUp && endless === true && numSessions === undefined &&
      this.#stopReason === undefined && refused >= LEAST_FAILURES &&
      this.spawner.spawned >= this.workload.startOrder.length &&
      this.#inFlight.items.every((request) => request.dueUs > firstRefusedUs);
  }

  #setLoad(load: number): void {
    // A pause has stopped the schedule's clock.
    const nowUs = this.#pausedAtUs ?? this.#nowUs;
    const stretch = loadOf(this.#traffic) / load;
    this.#traffic = withLoad(this.#traffic, load);
    this.spawner.setLoad(load, nowUs);
    if (this.#traffic.kind !== "recorded") return;
    this.#reschedule(({ waitUs, dueUs }) => {
      return waitUs === BLANK ? nowUs + Math.round((dueUs - nowUs) * stretch) : dueUs;
    });
  }

  #reschedule(dueUsOf: (request: Request) => number): void {
    for (const request of [...this.#pending.items]) {
      this.#pending.move(request, request.dueUs = dueUsOf(request));
    }
  }

  #spawn(): void {
    const session = this.spawner.spawn(this.#nowUs);
    this.#tellOfSession("spawn", session);
    const { firstSlot, rounds } = session.blueprint;
    const speed = this.#traffic.kind === "recorded" ? this.#traffic.speed : 1;
    const thinks = this.scenario.usersThink && session.ordinal >= loadOf(this.#traffic);
    const thinkUs = thinks ? session.waitUs(0) : 0;
    for (let round = 0; round < rounds; round++) {
      if (!session.isTimed(round)) continue;
      const offsetUs = Math.round(this.workload.offsetUs[firstSlot + round] / speed);
      this.#schedule(session.request(round), thinkUs + offsetUs);
    }
  }

  #schedule(request: Request, afterUs: number): void {
    request.dueUs = this.#nowUs + afterUs;
    this.#pending.push(request, request.dueUs, request.round * ROUND_WEIGHT + this.#serial++);
    this.stats.noteQueueDepth(this.#pending.size + this.#inFlight.size);
    this.#tell("schedule", request);
  }

  #sendCohorts(): void {
    const cohorts = this.#cohorts;
    while (this.#pending.firstKey <= this.#nowUs) {
      const request = this.#pending.pop();
      if (cohorts.length === 0 || cohorts[cohorts.length - 1].round !== request.round) {
        this.stats.cohorts++;
      }
      cohorts.push(request);
      request.session.ready++;
      this.#tell("ready", request);
    }
    for (let at = 0; at < cohorts.length; at++) this.#send(cohorts[at]);
    while (cohorts.length > 0) cohorts.pop();
  }

  #send(request: Request): void {
    const { session } = request;
    session.ready--;
    session.inFlight++;
    session.opener ??= request;
    this.#warmUp?.mark(request, true);
    request.state = "in flight";
    request.sentUs = this.#nowUs;
    request.deadlineUs = this.#nowUs + (this.#sameTimeoutUs ?? this.#timeoutUs(request));
    const abortUs = this.scenario.targetTimesOut ? Infinity : request.deadlineUs;
    this.#inFlight.push(request, abortUs, this.#serial++);
    this.stats.sent++;
    this.#tell("send", request);
    this.#target.send(request, this.#nowUs);
  }

  #timeoutUs({ session: { columns }, row }: Request): number {
    const deadlineUs = columns.deadlineUs.get(row);
    return deadlineUs > 0
      ? Math.max(1, deadlineUs - columns.arrivalUs.get(row))
      : this.scenario.fallbackTimeoutUs ?? Infinity;
  }

  /** Ends a request whose time has come, and moves its session on. */
  #land(request: Request): void {
    const { session, round } = request;
    if (request.endUs === BLANK) {
      this.#target.abort(request, this.#nowUs);
      request.fate = "timed_out";
      request.cause = "timeout";
      request.endUs = this.#nowUs;
    }
    this.stats.noteEnd(request);
    this.#close(request);
    if (!this.workload.closedLoop || session.done === session.blueprint.rounds) return;
    if (request.fate !== "completed" && this.workload.failureCancels) {
      return this.#abandon(session, "cancelled");
    }
    const { graph } = session.blueprint;
    if (!graph) return this.#follow(session, round + 1);
    for (const child of graph.children[round]) this.#follow(session, child);
  }

  #follow(session: Session, round: number): void {
    if (!session.parentEnded(round)) return;
    const request = session.request(round);
    // It was abandoned while its parent was in flight.
    if (request.state === "done") return;
    request.waitUs = session.waitUs(round);
    this.#schedule(request, request.waitUs);
  }

  /** Ends every request of a session that has not been sent. */
  #abandon(session: Session, fate: Fate): void {
    const unsent = session.requests.map((_, round) => session.request(round))
      .filter((request) => request.state === "pending");
    const unplanned = unsent.filter((request) => !this.#pending.has(request));
    // The run's trace must hold this run's think time, not the source's, for every round.
    for (const request of unplanned) request.waitUs = session.waitUs(request.round);
    projectDueTimes(session, unplanned, this.#nowUs, this.stats.tokenUs);
    for (const request of unsent) {
      if (this.#pending.has(request)) this.#pending.remove(request);
      this.#warmUp?.mark(request, false);
      request.fate = fate;
      this.#close(request);
    }
  }

  #stop(reason: string, cutInFlight: boolean): void {
    if (this.finished) return;
    this.#stopReason ??= reason;
    this.spawner.close(this.#pausedAtUs ?? this.#nowUs, this.outcomes);
    this.#pausedAtUs = undefined;
    const sessions = this.spawner.active.items.toSorted((a, b) => a.ordinal - b.ordinal);
    for (const session of sessions) this.#abandon(session, "not_started");
    if (!cutInFlight) return;
    // In the order sent, which does not depend on whether the target has told an end yet.
    const heap = this.#inFlight;
    for (const request of heap.items.toSorted((a, b) => heap.tieOf(a) - heap.tieOf(b))) {
      this.#inFlight.remove(request);
      request.fate = this.#target.abort(request, this.#nowUs) ? "still_running" : "still_queued";
      request.endUs = this.#nowUs;
      this.#close(request);
    }
  }

  #close(request: Request): void {
    const { session } = request;
    if (request.state === "in flight") session.inFlight--;
    request.state = "done";
    session.done++;
    if (request === session.opener) this.stats.noteStart(session, request.sentUs);
    if (!request.isWarmUp) session.code ??= this.outcomes.sessionId.append(session.id);
    this.outcomes.add(request, session.code);
    this.#tell("end", request);
    if (session.done < session.blueprint.rounds) return;
    this.spawner.release(session);
    this.#tellOfSession("complete", session);
    this.#target.sessionEnded?.(session, this.#nowUs);
  }

  #tell(type: RequestEvent, request: Request): void {
    this.stats.events++;
    if (this.#observers.length === 0) return;
    for (const observer of this.#observers) observer.onRequest?.(type, request, this.#nowUs);
  }

  #tellOfSession(type: "spawn" | "complete", session: Session): void {
    this.stats.events++;
    if (this.#observers.length === 0) return;
    for (const observer of this.#observers) observer.onSession?.(type, session, this.#nowUs);
  }
}
