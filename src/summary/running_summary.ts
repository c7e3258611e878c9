// The summary so far of a run in progress. `summarize` sorts every request, which would hold up
// the sending; this costs the same at any length, and its percentiles are within 0.5 %.
import type { Engine } from "../engine/engine.ts";
import { type Outcome, Outcomes } from "../engine/outcomes.ts";
import type { Session } from "../engine/session.ts";
import { Timings } from "../engine/timings.ts";
import { BLANK, FATES } from "../trace/record.ts";
import { Backlog } from "./backlog.ts";
import { ttftBreakdown, UNKNOWN_BOTTLENECK } from "./bottleneck.ts";
import { CoarseHistogram } from "./coarse_histogram.ts";
import { latencyFigures, toMs } from "./figures.ts";
import { figuresOfGroup, type GroupFigures } from "./groups.ts";
import { Delays, engineHealth } from "./health.ts";
import { FAILED, sessionEnd, type SessionFigures } from "./session_figures.ts";
import { DEFAULT_CLASS, limitsFor, type Slos } from "./slo.ts";
import {
  engineFigures,
  requestCounts,
  rowHealth,
  type Summary,
  type SummaryContext,
} from "./summary.ts";
import { Totals } from "./totals.ts";

/** Classes, tenants and causes beyond this many are counted under one name. */
const MOST_NAMES = 32;
const OTHERS = "(others)";

/** The failures of one cause. */
export interface Failures {
  readonly cause: string;
  count: number;
  last_session: string;
}

/** Give it each request that ends. With an engine, it also follows the sessions. */
export class RunningSummary {
  readonly totals = new Totals();
  /** How long after their due times requests were sent. */
  readonly lagUs = new CoarseHistogram();
  readonly #engine: Engine | undefined;
  readonly #slos: Slos | undefined;
  /** The engine's, or one that has counts and no rows. */
  readonly #ledger: Outcomes;
  readonly #classes = new Map<string, Totals>();
  readonly #tenants = new Map<string, Totals>();
  readonly #failures = new Map<string, Failures>();
  readonly #queuedUs = new CoarseHistogram();
  readonly #pausedUs = new CoarseHistogram();
  readonly #delaysUs = new CoarseHistogram();
  readonly #delays = new Delays();
  readonly #sessions = { completed: 0, cancelled: 0, interrupted: 0, with_failures: 0 };
  readonly #sessionUs = new CoarseHistogram();
  readonly #firstRoundUs = new CoarseHistogram();
  readonly #laterRoundUs = new CoarseHistogram();
  readonly #backlog = new Backlog();
  /** Its one row is the request that is being added. */
  readonly #timings = new Timings();

  constructor(engine?: Engine, slos?: Slos) {
    this.#engine = engine;
    this.#slos = slos;
    this.#ledger = engine?.outcomes ?? new Outcomes();
    engine?.observe({
      onSession: (type, session) => type === "complete" && this.#addSession(session),
    });
  }

  /** The commonest first. */
  get failures(): Failures[] {
    return [...this.#failures.values()].map((f) => ({ ...f })).sort((a, b) =>
      b.count - a.count || (a.cause < b.cause ? -1 : 1)
    );
  }

  add(outcome: Outcome): void {
    if (outcome.isWarmUp) return;
    const { sentUs, sloClass } = outcome;
    const timings = this.#timings;
    const limits = this.#slos && limitsFor(this.#slos, sloClass);
    timings.set(0, outcome);
    if (!this.#engine) this.#ledger.counts[FATES.indexOf(outcome.fate)]++;
    this.totals.add(timings, 0, limits);
    entry(this.#classes, sloClass || DEFAULT_CLASS, newTotals).add(timings, 0, limits);
    entry(this.#tenants, outcome.tenant || DEFAULT_CLASS, newTotals).add(timings, 0, limits);
    this.#backlog.addRow(timings, 0, outcome.round === 0);
    if (outcome.cause !== "") {
      const failures = entry(this.#failures, outcome.cause, newFailures);
      failures.count++;
      failures.last_session = outcome.sessionId;
    }
    if (sentUs === BLANK) return;
    this.lagUs.add(sentUs - outcome.dueUs);
    this.#queuedUs.add(outcome.queuedUs);
    if (outcome.fate === "completed") this.#pausedUs.add(outcome.pausedUs);
    if (outcome.waitUs !== BLANK) {
      this.#delays.add(sentUs - outcome.dueUs);
      this.#delaysUs.add(Math.max(0, sentUs - outcome.dueUs));
    }
    if (outcome.sessionId === "" || outcome.fate !== "completed") return;
    (outcome.round === 0 ? this.#firstRoundUs : this.#laterRoundUs).add(timings.ttftUs.get(0));
  }

  summary({ preemptions, bottleneck, ttftParts, health = [] }: SummaryContext = {}): Summary {
    const [engine, slos, totals] = [this.#engine, this.#slos, this.totals];
    const { seconds } = totals;
    const counts = requestCounts(this.#ledger);
    const failures = Object.fromEntries(this.failures.map(({ cause, count }) => [cause, count]));
    const named = (groups: Map<string, Totals>): boolean =>
      groups.size > +groups.has(DEFAULT_CLASS);
    const checks = engine ? engineHealth(engine, this.#delays.check(this.#delaysUs)) : [];
    return {
      ...counts,
      preemption_count: preemptions ?? null,
      scheduling_delay_p99_ms: toMs(this.#queuedUs.percentile(99)),
      ...totals.throughput(),
      ...latencyFigures("ttft", totals.ttft),
      ...latencyFigures("itl", engine ? this.#ledger.itlUs : totals.itl),
      ...latencyFigures("e2e", totals.e2e),
      ...(this.#pausedUs.count > 0 && latencyFigures("paused", this.#pausedUs)),
      cache_hit_rate: totals.cacheHitRate,
      ...(slos && totals.goodput()),
      stop_reason: engine?.stopReason ?? null,
      failures,
      ...((slos || named(this.#classes)) && { per_class: this.#groups(this.#classes, seconds) }),
      ...(named(this.#tenants) && { per_tenant: this.#groups(this.#tenants, seconds) }),
      sessions: this.#sessionFigures(),
      bottleneck: bottleneck ?? UNKNOWN_BOTTLENECK,
      ttft_breakdown: ttftBreakdown(totals.ttft.mean, ttftParts),
      ...(engine && { engine: engineFigures(engine) }),
      health: [
        ...checks,
        ...rowHealth(counts, failures, this.#ledger.isBounded ? undefined : this.#backlog),
        ...health,
      ],
    };
  }

  #groups(groups: Map<string, Totals>, seconds: number): Record<string, GroupFigures> {
    return Object.fromEntries(
      [...groups].map((
        [name, totals],
      ) => [name, figuresOfGroup(totals, totals, this.#slos && seconds)]),
    );
  }

  #addSession({ id, requests }: Session): void {
    const measured = requests.filter((request) => !request!.isWarmUp);
    if (id === "" || measured.length === 0) return;
    let [fates, startUs, endUs] = [0, Infinity, 0];
    for (const request of measured) {
      fates |= 1 << FATES.indexOf(request!.fate);
      startUs = Math.min(startUs, request!.sentUs);
      endUs = Math.max(endUs, request!.endUs);
    }
    const end = sessionEnd(fates, this.#ledger);
    this.#sessions[end]++;
    if (fates & FAILED) this.#sessions.with_failures++;
    else if (end === "completed") this.#sessionUs.add(endUs - startUs);
  }

  #sessionFigures(): SessionFigures {
    const { completed, cancelled } = this.#sessions;
    const interrupted = this.#sessions.interrupted + this.#ledger.unstartedSessions;
    return {
      total: completed + cancelled + interrupted,
      ...this.#sessions,
      interrupted,
      ...latencyFigures("duration", this.#sessionUs),
      ...latencyFigures("first_round_ttft", this.#firstRoundUs),
      ...latencyFigures("later_round_ttft", this.#laterRoundUs),
    };
  }
}

const newTotals = (): Totals => new Totals();
const newFailures = (cause: string): Failures => ({ cause, count: 0, last_session: "" });

function entry<T>(entries: Map<string, T>, name: string, make: (name: string) => T): T {
  const key = entries.has(name) || entries.size < MOST_NAMES ? name : OTHERS;
  if (!entries.has(key)) entries.set(key, make(key));
  return entries.get(key)!;
}
