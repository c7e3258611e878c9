import type { Spread } from "../../summary/figures.ts";
import type { HealthCheck } from "../../summary/health.ts";
import type { Slos } from "../../summary/slo.ts";
import type { SummaryContext } from "../../summary/summary.ts";
import type { GaugeSeries } from "../../engine/gauges.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Command } from "../../engine/scenario.ts";

/** A simulation, a live run or a proxy, as its watch sees it. Every call must be quick. */
export interface Subject {
  readonly title: string;
  /** The time on the run's own clock. */
  nowUs(): number;
  /** Without an engine, give `gauges`; the only command is then `stop`. */
  readonly engine?: Engine;
  gauges?(): { inFlight: number; activeSessions: number };
  /** When the run stops sending, if that is not the engine's horizon. */
  readonly durationUs?: number;
  readonly slos?: Slos;
  /** Carries out a user's command now. */
  command?(command: Command): void;
  /** Brings the engine's ledger up to date, before it is read. */
  settle?(): void;
  /** What only the subject knows of the summary so far. */
  context?(): Pick<SummaryContext, "preemptions" | "bottleneck" | "ttftParts">;
  /** What its servers have been doing. */
  readonly series?: GaugeSeries;
  /** What does not change while it runs, such as its settings. */
  readonly facts?: object;
  /** `lagUs` is how long after their due times requests were sent. */
  health?(lagUs: Spread): HealthCheck[];
  /** While `blocked`, a writer is behind, and no new request may start. */
  onBackpressure?(blocked: boolean): void;
  /** A file could not be written. End the run; closing the watch then throws the error. */
  onFailure?(error: unknown): void;
}
