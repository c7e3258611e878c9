import { rounded } from "../../summary/figures.ts";
import type { HealthCheck } from "../../summary/health.ts";
import { RunningSummary } from "../../summary/running_summary.ts";
import { failedRequests } from "../../summary/summary.ts";
import { type Node, Output } from "../../pipeline/node.ts";
import type { Sample, Status } from "./status.ts";
import { Sampler } from "./sampler.ts";
import type { Steering } from "./steering.ts";
import type { Subject } from "./subject.ts";

/** What a terminal shows: the status, and the causes of failure that it has not shown yet. */
export interface Progress {
  readonly status: Status;
  readonly newCauses: readonly string[];
}

const TICKS_PER_SAMPLE = 4;

/** Looks at the run a few times a second, and tells the status server, browsers and terminal. */
export class Monitor implements Node {
  readonly tickMs = 250;
  readonly status: Output<Status> = new Output();
  readonly feed: Output<Status> = new Output();
  readonly progress: Output<Progress> = new Output();
  readonly running: RunningSummary;
  readonly #subject: Subject;
  readonly #steering: Steering;
  readonly #health: () => HealthCheck[];
  readonly #warnings: () => string[];
  readonly #sampler: Sampler;
  readonly #expectedRequests: number;
  readonly #causes = new Set<string>();
  #recent?: Sample;
  #ticks = 0;

  constructor(
    subject: Subject,
    steering: Steering,
    health: () => HealthCheck[],
    warnings: () => string[],
  ) {
    this.running = new RunningSummary(subject.engine, subject.slos);
    this.#subject = subject;
    this.#steering = steering;
    this.#health = health;
    this.#warnings = warnings;
    this.#sampler = new Sampler(this.running.totals);
    this.#expectedRequests = subject.engine?.spawner.requestsToCome() ?? Infinity;
  }

  start(): void {
    this.publish();
  }

  tick(): void {
    const isSampled = ++this.#ticks % TICKS_PER_SAMPLE === 0;
    this.publish(isSampled, isSampled);
  }

  /** Sends out the present status. */
  publish(isSampled = false, toBrowsers = true): void {
    const status = this.look(isSampled);
    const newCauses = status.errors.map(({ cause }) => cause).filter((c) => !this.#causes.has(c));
    newCauses.forEach((cause) => this.#causes.add(cause));
    this.status.put(status);
    this.progress.put({ status, newCauses });
    if (toBrowsers) this.feed.put(status);
  }

  /** The present status. Its `recent` is new if `isSampled` and the run's clock has moved. */
  look(isSampled = false): Status {
    const subject = this.#subject;
    const { engine } = subject;
    const nowUs = subject.nowUs();
    subject.settle?.();
    const health = [...subject.health?.(this.running.lagUs) ?? [], ...this.#health()];
    const summary = this.running.summary({ ...subject.context?.(), health });
    if (!this.#recent || (isSampled && nowUs / 1e6 > this.#recent.time_s)) {
      const { inFlight = engine?.inFlight.length, activeSessions = engine?.spawner.active.size } =
        subject.gauges?.() ?? {};
      const failed = failedRequests(summary);
      this.#recent = this.#sampler.sample(
        nowUs,
        failed,
        inFlight ?? 0,
        activeSessions ?? 0,
        subject.series?.latest,
      );
    }
    const ended = this.running.totals.requests;
    const endUs = Math.min(subject.durationUs ?? Infinity, engine?.scenario.horizonUs ?? Infinity);
    const hasEnd = endUs < Infinity || this.#expectedRequests < Infinity;
    const share = engine?.finished ? 1 : Math.max(ended / this.#expectedRequests, nowUs / endUs);
    const fraction = hasEnd ? rounded(Math.min(1, share)) : null;
    return {
      ...this.#steering.state,
      progress: { elapsed_s: nowUs / 1e6, ended_requests: ended, fraction },
      ...summary,
      ...subject.facts,
      warnings: this.#warnings(),
      errors: this.running.failures,
      recent: this.#recent,
    };
  }
}
