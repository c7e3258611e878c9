// A trace made ready to replay: a blueprint for each session, and the order in which they start.
import type { Warn } from "../errors.ts";
import type { NumberColumn, TextColumn } from "../trace/column.ts";
import type { SessionGraph } from "../trace/sessions.ts";
import type { TraceTable } from "../trace/table.ts";
import { shiftUsOf, startUsOf } from "../trace/timeline.ts";
import type { Trace } from "../trace/trace.ts";
import { type ContextGrowth, Prompts } from "./prompts.ts";
import {
  type Distribution,
  distributionSampler,
  type Sampler,
  SequenceSampler,
} from "./sampler.ts";
import { recordedThinkTimesUs, type ThinkTimeSource } from "./think_time.ts";

export const SESSION_MODES = ["fixed", "closed-loop"] as const;

/** How the rounds of a session follow each other. */
export interface SessionOptions {
  /** Default: fixed, or closed loop for sessions whose source had no times. */
  readonly mode?: typeof SESSION_MODES[number];
  /** Above 0, it replaces the trace's think times. */
  readonly thinkTimeUs?: number;
  /** In microseconds. It replaces the trace's think times. */
  readonly thinkTimeDist?: Distribution;
  readonly thinkTimeSource?: ThinkTimeSource;
  readonly maxThinkTimeUs?: number;
  /** Default: the trace header's. */
  readonly contextGrowth?: ContextGrowth;
  /** Default: true. Fixed mode sends every row regardless. */
  readonly cancelOnFailure?: boolean;
}

/** The plan of one session. It never changes, so any number of runs and passes can follow it. */
export interface Blueprint {
  /** Empty for a lone request. */
  readonly id: string;
  /** Round r is in slot `firstSlot + r`. */
  readonly firstSlot: number;
  readonly rounds: number;
  /** Absent for a chain. */
  readonly graph: SessionGraph | undefined;
  /** The wait before each round. Without it, every wait is `thinkTimeUs`. */
  readonly thinkTime: Sampler | undefined;
  readonly thinkTimeUs: number;
}

export class Workload {
  readonly trace: Trace;
  readonly options: SessionOptions;
  /** False also when closed loop was asked for on a trace that has no sessions. */
  readonly closedLoop: boolean;
  /** Whether a failed round ends its session. */
  readonly failureCancels: boolean;
  readonly prompts: Prompts;
  /** Sessions by their recorded start; those that start together, by first appearance. */
  readonly startOrder: Int32Array;
  /** The recorded start of each session, counted from the earliest. */
  readonly sessionStartUs: Float64Array;
  /** By slot: the recorded start, counted from that of its session. */
  readonly offsetUs: Float64Array;
  /** By slot. Absent where the run does not use them. */
  readonly recordedThinkTimesUs: Float64Array | undefined;
  readonly maxThinkTimeUs: number;
  /** By slot: the row in the trace. */
  readonly rows: Int32Array;
  /** Whether any row has a class, a tenant, a model or a priority. */
  readonly isLabelled: boolean;
  readonly #ids: NumberColumn;
  readonly #sessionIds: TextColumn;
  readonly #thinkTimeSampler: Sampler | undefined;
  #loop: { readonly idStride: number; readonly mark: string } | undefined;
  #spareId: number | undefined;

  constructor(trace: Trace, options: SessionOptions = {}, warn: Warn = () => {}) {
    const { sessions, header, table } = trace;
    this.trace = trace;
    this.options = options;
    this.maxThinkTimeUs = options.maxThinkTimeUs ?? Infinity;
    this.rows = sessions.rows;
    const { requestId, sessionId, sloClass, tenantId, model, priority } = table.columns;
    this.isLabelled = sloClass.used || tenantId.used || model.used || priority.used;
    this.#ids = requestId;
    this.#sessionIds = sessionId;
    const mode = options.mode ?? (header.notes?.untimed ? "closed-loop" : "fixed");
    this.closedLoop = mode === "closed-loop" && sessions.named > 0;
    this.failureCancels = this.closedLoop && options.cancelOnFailure !== false;
    if (options.mode === "closed-loop" && !this.closedLoop) {
      warn(`${table.source} has no sessions, so closed-loop mode replays it at its fixed times`);
    }
    warnOfUnknownReplies(trace, warn);
    const growth = options.contextGrowth ?? (header.session_context_growth || "none");
    const isOverruled = options.contextGrowth !== undefined && header.notes?.history !== undefined;
    this.prompts = new Prompts(trace, growth, !isOverruled);
    if (header.notes?.history === "unclear" && !isOverruled) {
      warn(
        `${table.source}: prompts often shrink within a session, so rounds are taken to share ` +
          "nothing; if rows hold only their new tokens, use --session-context-growth accumulate, " +
          "and if this is right, none",
      );
    }

    const shiftUs = shiftUsOf(table);
    if (options.thinkTimeDist) this.#thinkTimeSampler = distributionSampler(options.thinkTimeDist);
    else if (this.closedLoop && !options.thinkTimeUs) {
      const source = options.thinkTimeSource ?? "auto";
      this.recordedThinkTimesUs = recordedThinkTimesUs(trace, source, warn);
    }

    const startsUs = this.sessionStartUs = new Float64Array(sessions.count);
    this.offsetUs = new Float64Array(table.length);
    let earliestUs = Infinity;
    let isSorted = true;
    for (let session = 0; session < sessions.count; session++) {
      const startUs = startsUs[session] = this.#placeRounds(session, shiftUs);
      if (session > 0 && startUs < startsUs[session - 1]) isSorted = false;
      if (startUs < earliestUs) earliestUs = startUs;
    }
    for (let session = 0; session < sessions.count; session++) startsUs[session] -= earliestUs;
    // Lone requests are their own sessions, so in order they need no list of their own.
    this.startOrder = isSorted && sessions.named === 0
      ? sessions.rows
      : orderOf(startsUs, isSorted);
  }

  /** Made on demand, as a view of the columns, so that a waiting session costs no object. */
  blueprint(session: number): Blueprint {
    const { sessions } = this.trace;
    const start = sessions.first[session];
    const end = sessions.first[session + 1];
    return {
      id: this.#sessionIds.get(this.rows[start]),
      firstSlot: start,
      rounds: end - start,
      graph: sessions.graphs.get(session),
      thinkTime: this.#thinkTimeSampler ??
        (this.recordedThinkTimesUs && new SequenceSampler(this.recordedThinkTimesUs, start, end)),
      thinkTimeUs: this.options.thinkTimeUs ?? 0,
    };
  }

  roundsOf(session: number): number {
    const { first } = this.trace.sessions;
    return first[session + 1] - first[session];
  }

  /** A row's request id on a given pass. No two passes share one. */
  requestId(row: number, pass: number): number {
    const id = this.#ids.get(row);
    if (pass === 0) return id;
    const { idStride } = this.#looping();
    const exactPasses = Math.floor(2 ** 53 / idStride);
    if (pass < exactPasses) return id + pass * idStride;
    this.#spareId ??= spareIdOf(this.trace.table);
    return this.#spareId + (pass - exactPasses) * this.trace.table.length + row;
  }

  /** A name from the trace, made fresh for a given pass. */
  onPass(name: string, pass: number): string {
    return pass === 0 || name === "" ? name : `${name}${this.#looping().mark}${pass}`;
  }

  #looping(): { readonly idStride: number; readonly mark: string } {
    if (this.#loop) return this.#loop;
    const { columns, length } = this.trace.table;
    let idStride = 0;
    for (let row = 0; row < length; row++) {
      idStride = Math.max(idStride, columns.requestId.get(row) + 1);
    }
    // The trace may itself be the output of a looped run.
    const names = columns.sessionId.texts.concat(columns.hashIds.texts);
    let mark = "#";
    while (names.some((name) => name.includes(mark))) mark += "#";
    return this.#loop = { idStride, mark };
  }

  /** Fills in a session's offsets and returns its start: that of its first round to be sent. */
  #placeRounds(session: number, shiftUs: number): number {
    const { table } = this.trace;
    const { first, rows, graphs } = this.trace.sessions;
    if (first[session + 1] - first[session] === 1) {
      return startUsOf(table, rows[first[session]], shiftUs);
    }
    const graph = graphs.get(session);
    let startUs = Infinity;
    for (let slot = first[session]; slot < first[session + 1]; slot++) {
      const round = slot - first[session];
      const isRoot = graph ? graph.parents[round].length === 0 : round === 0;
      if (isRoot || !this.closedLoop) {
        startUs = Math.min(startUs, startUsOf(table, rows[slot], shiftUs));
      }
    }
    for (let slot = first[session]; slot < first[session + 1]; slot++) {
      this.offsetUs[slot] = Math.max(0, startUsOf(table, rows[slot], shiftUs) - startUs);
    }
    return startUs;
  }
}

function orderOf(startsUs: Float64Array, isSorted: boolean): Int32Array {
  const order = new Int32Array(startsUs.length);
  for (let session = 0; session < order.length; session++) order[session] = session;
  return isSorted ? order : order.sort((a, b) => startsUs[a] - startsUs[b] || a - b);
}

/** For passes whose ids would pass 2^53: the middle of the widest gap in the trace's own. */
function spareIdOf({ columns, length }: TraceTable): number {
  const ids = new Float64Array(length).map((_, row) => columns.requestId.get(row)).sort();
  let [start, width] = [0, ids[0]];
  for (let at = 1; at < length; at++) {
    if (ids[at] - ids[at - 1] > width) [start, width] = [ids[at - 1], ids[at] - ids[at - 1]];
  }
  return start + Math.ceil(width / 2);
}

/** A request that failed before its reply began does not tell how long that would have been. */
function warnOfUnknownReplies({ table }: Trace, warn: Warn): void {
  const { status, outputTokens } = table.columns;
  if (!status.used) return;
  let unknown = 0;
  for (let row = 0; row < table.length; row++) {
    if (outputTokens.get(row) === 0 && status.get(row) !== "ok") unknown++;
  }
  if (unknown === 0) return;
  warn(
    `${table.source}: ${unknown} of ${table.length} requests failed when recorded and have no ` +
      "reply length, so each asks for 1 token, which lowers the load",
  );
}
