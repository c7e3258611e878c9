// One run, from its plan to its outputs, against either target.
import type { Outcomes } from "../engine/outcomes.ts";
import { withoutWarmUp } from "../engine/run_record.ts";
import type { Request } from "../engine/session.ts";
import { invariant } from "../errors.ts";
import type { Condition } from "../summary/conditions.ts";
import { endingOf } from "../summary/ending.ts";
import {
  givenSettings,
  scenarioSettings,
  type Settings,
  sloSettings,
} from "../summary/settings.ts";
import type { Slos } from "../summary/slo.ts";
import type { Summary } from "../summary/summary.ts";
import type { TraceHeader } from "../trace/header.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import { traceDigest } from "../trace/v2_writer.ts";
import { AbortWatch } from "./abort_watch.ts";
import { RunFiles, type TracePaths } from "./files.ts";
import type { Host } from "./host.ts";
import { EventLog } from "./log/event_log.ts";
import type { RunPlan } from "./plan.ts";
import { type ShardNote, shardNote } from "./shards/agreement.ts";
import type { RunTarget } from "./target.ts";
import type { Watch } from "./watch/watch.ts";
import type { Watched } from "./watch/watched.ts";

/** What a run writes and serves while it lasts, and what ends it early. */
export interface RunOptions {
  readonly trace?: TracePaths;
  /** Keep the run's rows, for {@link Run.trace}. */
  readonly keepTrace?: boolean;
  readonly eventLog?: string;
  /** For the time of every chunk. */
  readonly itlOutput?: string;
  /** Starts a status server. */
  readonly serve?: (run: Watched) => Promise<{ close(): Promise<void> }>;
  /** What only the caller knows of how the run was set up. */
  readonly settings?: Settings;
  readonly abortOn?: readonly Condition[];
  /** Cuts the run. What had ended by then is kept. */
  readonly signal?: AbortSignal;
  /** Called now and then in a simulation. */
  readonly onSlice?: () => void;
}

export class Run<Figures extends Summary = Summary> {
  readonly plan: RunPlan;
  readonly target: RunTarget<Figures>;
  /** The condition that cut it, if one did. */
  abortedBy: Condition | undefined;
  readonly #host: Host;
  readonly #options: RunOptions;
  readonly #shard: ShardNote | undefined;
  readonly #rows = new TraceTable("the run");
  #rowCount = 0;
  #watch: Watch | undefined;

  constructor(plan: RunPlan, target: RunTarget<Figures>, host: Host, options: RunOptions = {}) {
    this.plan = plan;
    this.target = target;
    this.#host = host;
    this.#options = options;
    this.#shard = shardNote(plan, target.identity);
  }

  get outcomes(): Outcomes {
    this.target.subject.settle?.();
    return this.target.engine.outcomes;
  }

  /** Of the requests that have ended so far. */
  summarize(slos: Slos | undefined = this.plan.slos): Figures {
    const { target, plan } = this;
    const settings = givenSettings({
      ...scenarioSettings(plan.workload, plan.scenario),
      ...target.settings,
      ...this.#options.settings,
      ...sloSettings(slos),
    });
    return { ...target.summarize({ slos, health: this.#watch?.health() }), settings };
  }

  /** What `--trace-output` would have written. It needs `keepTrace`. */
  trace(): Trace {
    return makeTrace(this.#header(), this.#rows);
  }

  /**
   * Sends nothing more, and gives the number of requests that it waits for. A simulation waits for
   * none, and neither does a run that is stopped again.
   */
  stop(reason: string): number {
    const { engine, subject, simulator } = this.target;
    const cuts = simulator !== undefined || engine.stopReason !== undefined;
    subject.command!({ type: cuts ? "cut" : "stop", reason });
    return engine.inFlight.filter((request) => request.sentUs >= 0).length;
  }

  /** Runs a simulation to its end at once. It serves nothing, and writes no file. */
  runNow(): this {
    const { target } = this;
    const hearers = this.#hearers(new RunFiles(this.#host));
    invariant(target.simulation !== undefined, "only a simulation runs at once");
    for (const hear of hearers) {
      target.engine.observe({ onRequest: (type, request) => type === "end" && hear(request) });
    }
    target.simulation.run();
    target.warnings().forEach((message) => this.#host.warn(message));
    return this;
  }

  /** Runs to the end, and writes all that it was asked to. */
  async run(): Promise<this> {
    const { target } = this;
    const { serve, signal, abortOn, onSlice } = this.#options;
    const isRealTime = target.simulator === undefined;
    if (isRealTime || serve) {
      // Loaded late, so that a plain simulation starts as fast as it can.
      const { Watch } = await import("./watch/watch.ts");
      const { warn, warnings, onProgress } = this.#host;
      const { settings, deployment }: Summary & { deployment?: object } = this.summarize();
      const facts = { settings, deployment };
      this.#watch = new Watch({ ...target.subject, facts }, {
        warn,
        warnings,
        ...(isRealTime && { onProgress }),
      });
    }
    const watch = this.#watch;
    const server = watch && await serve?.(watch);
    const files = new RunFiles(this.#host, isRealTime ? watch : undefined);
    const cut = (): void => target.subject.command!({ type: "cut", reason: "an abort signal" });
    try {
      const log = this.#openLog(files);
      const hearers = this.#hearers(files);
      files.begin();
      watch?.start();
      signal?.addEventListener("abort", cut);
      if (signal?.aborted) cut();
      await target.drive({
        onEnded: hearers.length === 0 ? undefined : (request) => {
          for (const hear of hearers) hear(request);
        },
        isEager: abortOn !== undefined,
        isSteered: server !== undefined,
        onSlice(): void {
          files.flush();
          onSlice?.();
        },
      });
      log?.seal();
    } finally {
      signal?.removeEventListener("abort", cut);
      await watch?.close().finally(() => server?.close());
    }
    files.commit();
    target.warnings().forEach((message) => this.#host.warn(message));
    return this;
  }

  #openLog(files: RunFiles): EventLog | undefined {
    const { eventLog: path } = this.#options;
    if (path === undefined) return undefined;
    const { origin, workload } = this.plan;
    const { engine, simulator } = this.target;
    const trace = { ...origin, digest: traceDigest(workload.trace) };
    const logged = { trace, sessions: workload.options, scenario: engine.scenario, simulator };
    const log = new EventLog(logged, files.text("event-log", path));
    engine.observe(log.observer);
    return log;
  }

  /** Everything that hears of each request's end. */
  #hearers(files: RunFiles): ((request: Request) => void)[] {
    const { trace: paths, keepTrace, itlOutput, abortOn } = this.#options;
    const { trace: { fields, record }, chunks } = this.target;
    const watch = this.#watch;
    const file = paths && files.trace({ paths, fields, header: () => this.#header() });
    const dropsWarmUp = this.plan.scenario.warmUpBySending === true;
    const keep = (request: Request): void => {
      if (dropsWarmUp && request.isWarmUp) return;
      const row = dropsWarmUp ? withoutWarmUp(record(request), request) : record(request);
      this.#rowCount++;
      file?.append(row);
      if (keepTrace) this.#rows.append(row);
    };
    const hearers: ((request: Request) => void)[] = [];
    if (watch) hearers.push((request) => watch.ended(request));
    if (file || keepTrace) hearers.push(keep);
    if (itlOutput !== undefined && chunks) {
      const write = files.text("itl-output", itlOutput);
      write(chunks.names);
      hearers.push((request) => request.isWarmUp || write(chunks.rows(request)));
    }
    if (abortOn) hearers.push(this.#aborter(abortOn));
    return hearers;
  }

  #aborter(conditions: readonly Condition[]): () => void {
    const { engine, subject } = this.target;
    const watch = new AbortWatch(conditions, engine.outcomes, () => this.summarize());
    // Once the engine has finished its tick.
    return () =>
      queueMicrotask(() => {
        if (this.abortedBy || !(this.abortedBy = watch.check())) return;
        subject.command!({ type: "cut", reason: "--abort-on" });
      });
  }

  #header(): TraceHeader {
    const { engine, trace, subject } = this.target;
    const { warmUpRequests = 0, warmUpBySending } = this.plan.scenario;
    const header = trace.header();
    const gauges = subject.series?.samples ?? [];
    const notes = {
      ...header.notes,
      ...(warmUpBySending && { warm_up_dropped: true }),
      ...(this.#shard && { shard: this.#shard }),
      ...(engine.finished &&
        { run: endingOf(this.#rowCount, this.outcomes, this.summarize(), gauges) }),
    };
    return { ...header, warm_up_requests: warmUpRequests, notes };
  }
}
