// Decides when each session starts: the traffic policy, held to the engine's bounds.
import type { Workload } from "../workload/workload.ts";
import type { Outcomes } from "./outcomes.ts";
import { makePacer, type Pacer } from "./pacer.ts";
import { Roster } from "./roster.ts";
import type { Scenario } from "./scenario.ts";
import { Session } from "./session.ts";

export class Spawner {
  readonly active = new Roster<Session>();
  spawned = 0;
  peakActive = 0;
  /** Sessions that started while the policy's target was already met. */
  overTarget = 0;
  /** Sessions that started late because a bound was reached, and the longest such delay. */
  held = 0;
  longestHoldUs = 0;
  readonly #pacer: Pacer;
  readonly #workload: Workload;
  readonly #scenario: Scenario;
  readonly #stride: number;
  #ordinal: number;
  #limit: number;
  /** The events that active sessions could have in the queue at once. */
  #reserved = 0;
  /** Since when a session has been due but without room. */
  #heldSinceUs = Infinity;
  #nextUs = Infinity;

  constructor(workload: Workload, scenario: Scenario) {
    this.#pacer = makePacer(workload, scenario);
    this.#workload = workload;
    this.#scenario = scenario;
    this.#ordinal = scenario.shard?.index ?? 0;
    this.#stride = scenario.shard?.count ?? 1;
    this.#limit = scenario.numSessions ??
      (scenario.endless ? Infinity : workload.startOrder.length);
    this.#plan();
  }

  get exhausted(): boolean {
    return this.#ordinal >= this.#limit;
  }

  /** When the next session starts, unless one ends first. */
  get nextUs(): number {
    return this.#nextUs;
  }

  /** Moves every start still to come later. */
  shift(us: number): void {
    this.#pacer.shift(us);
    this.#plan();
  }

  setLoad(load: number, nowUs: number): void {
    this.#pacer.setLoad(load, nowUs);
    this.#plan();
  }

  /** Starts the next session, which is due. */
  spawn(nowUs: number): Session {
    const session = new Session(this.#workload, this.#ordinal, this.#scenario.seed);
    session.plannedUs = this.#pacer.plannedUs(this.#ordinal);
    const dueUs = this.#nextUs;
    if (this.#heldSinceUs < nowUs && dueUs < nowUs) {
      this.held++;
      this.longestHoldUs = Math.max(this.longestHoldUs, nowUs - Math.max(dueUs, this.#heldSinceUs));
    } else this.#heldSinceUs = Infinity;
    if (this.active.size >= this.#pacer.target(nowUs)) this.overTarget++;
    this.active.add(session);
    this.#reserved += this.#widthOf(this.#ordinal);
    this.#ordinal += this.#stride;
    this.spawned++;
    this.peakActive = Math.max(this.peakActive, this.active.size);
    this.#plan();
    if (this.#nextUs === Infinity && !this.exhausted && !this.#hasRoom()) {
      const nextUs = Math.max(nowUs, this.#pacer.dueUs(this.#ordinal, this.active.size));
      this.#heldSinceUs = Math.min(this.#heldSinceUs, nextUs);
    }
    return session;
  }

  release(session: Session): void {
    this.active.delete(session);
    this.#reserved -= this.#widthOf(session.ordinal);
    this.#plan();
  }

  /** The requests that are planned but belong to no session yet; Infinity in an endless run. */
  requestsToCome(): number {
    if (this.#limit === Infinity) return Infinity;
    let requests = 0;
    for (let ordinal = this.#ordinal; ordinal < this.#limit; ordinal += this.#stride) {
      requests += this.#workload.roundsOf(this.#sessionAt(ordinal));
    }
    return requests;
  }

  /**
   * Starts no more, and counts those left out. An endless run leaves out the rest of the first
   * pass, and whatever was due but held back.
   */
  close(nowUs: number, outcomes: Outcomes): void {
    const { startOrder, trace } = this.#workload;
    const isOwed = (): boolean => {
      if (this.#limit !== Infinity) return !this.exhausted;
      if (this.#ordinal < startOrder.length) return !this.#scenario.usersThink;
      return this.#scenario.traffic.kind !== "concurrent" &&
        this.#pacer.dueUs(this.#ordinal, 0) < nowUs;
    };
    for (; isOwed(); this.#ordinal += this.#stride) {
      const session = this.#sessionAt(this.#ordinal);
      const row = trace.sessions.rows[trace.sessions.first[session]];
      const hasId = trace.table.columns.sessionId.code(row) !== 0;
      outcomes.addUnstarted(this.#workload.roundsOf(session), hasId);
      if (this.#heldSinceUs < nowUs && this.#pacer.dueUs(this.#ordinal, this.active.size) < nowUs) {
        this.held++;
      }
    }
    this.#limit = 0;
    this.#plan();
  }

  #plan(): void {
    const mayStart = !this.exhausted && this.#hasRoom();
    this.#nextUs = mayStart ? this.#pacer.dueUs(this.#ordinal, this.active.size) : Infinity;
  }

  /** A session too wide for the queue runs alone, so that none is ever dropped. */
  #hasRoom(): boolean {
    const { maxSessions, maxEvents } = this.#scenario;
    return this.active.size === 0 || (this.active.size < maxSessions &&
      this.#reserved + this.#widthOf(this.#ordinal) <= maxEvents);
  }

  /** A request is one event at a time, and a closed-loop chain has one request at a time. */
  #widthOf(ordinal: number): number {
    const session = this.#sessionAt(ordinal);
    const isChain = this.#workload.closedLoop && !this.#workload.trace.sessions.graphs.has(session);
    return isChain ? 1 : this.#workload.roundsOf(session);
  }

  #sessionAt(ordinal: number): number {
    const { startOrder } = this.#workload;
    return startOrder[ordinal % startOrder.length];
  }
}
