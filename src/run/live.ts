// Carries out a run against real servers: the checks before it, its outputs, and its signals.
import { basename } from "node:path";
import { AbortWatch } from "./abort_watch.ts";
import type { Condition } from "../summary/conditions.ts";
import { liveHealth, type LiveSummary, summarizeLive } from "../summary/live_summary.ts";
import { LONG_WAIT_US } from "../summary/warnings.ts";
import { EventLog } from "./log/event_log.ts";
import type { Request } from "../engine/session.ts";
import type { Scenario } from "../engine/scenario.ts";
import { connect, type Servers } from "../live/connect.ts";
import { leastPeakStreams, openFileLimit, streamsAllowed } from "../http/file_limit.ts";
import { ITL_COLUMNS, itlRows } from "../live/flight.ts";
import { type LiveOptions, LiveRun } from "../live/live_run.ts";
import { prewarm } from "../live/prewarm.ts";
import type { TraceHeader } from "../trace/header.ts";
import type { Subject } from "./watch/subject.ts";
import type { Workload } from "../workload/workload.ts";
import { onStopSignal, type StopSignal } from "../cli/exit.ts";
import { type LiveFlags, serverOptionsOf } from "../cli/flags/live.ts";
import type { OutputFlags } from "../cli/flags/output.ts";
import { routingOf } from "../cli/flags/routing.ts";
import { statusAddressOf } from "../cli/flags/status.ts";
import {
  itlPathOf,
  liveFields,
  liveHeader,
  measuredRecord,
  type TracePaths,
} from "./live_trace.ts";
import { logHeaderOf, type RunPlan } from "../cli/run_plan.ts";
import { RunReport } from "../cli/run_report.ts";
import { shardStamp, sharedSalt, waitUntil } from "./shards/agreement.ts";
import { note, warn } from "../cli/stdio.ts";
import { tracePaths } from "../cli/trace_output.ts";
import { watchRun } from "../cli/watch_run.ts";

/** What `observe` adds to a live replay. */
export interface Observation {
  /** In place of `--trace-output`. */
  readonly trace?: TracePaths;
  readonly warmupRequests?: number;
  /** When to stop sending. */
  readonly stopAtUs?: number;
}

const DEFAULT_TIMEOUT_US = 300e6;
const LONG_WAIT_POLL_MS = 5000;

export async function runLive(
  plan: RunPlan,
  flags: LiveFlags & OutputFlags,
  observation: Observation = {},
): Promise<void> {
  const { workload, slos } = plan;
  const { warmupRequests, stopAtUs } = observation;
  const paths = observation.trace ?? pathsOf(flags.traceOutput);
  const files = { "event-log": flags.eventLog, "itl-output": itlPathOf(flags, paths) };
  const status = statusAddressOf(flags);
  const { servers, scenario, options } = await prepareLive(plan, flags);

  const run = new LiveRun(workload, scenario, servers, {
    ...options,
    warmupRequests,
    stopAtUs,
    onEnded,
  });
  const { engine, clock } = run;
  const report = new RunReport(flags, summarizeLive(run, { slos }));
  const header = liveHeader(plan, servers, { rttMs: flags.rttMs, warmupRequests });
  const { salt, style } = servers.options;
  const stamp = shardStamp(plan, [servers.model.id, style, salt, flags.startAt, stopAtUs]);
  const stamped = (): TraceHeader =>
    stamp(
      // What `replay fit` would otherwise have to be told.
      {
        ...header,
        notes: {
          ...header.notes,
          servers: servers.endpoints.length,
          kv_cache_tokens: run.kvCacheTokens,
        },
      },
      engine.finished ? { outcomes: engine.outcomes, summary: summarize() } : undefined,
    );
  const trace = paths && { paths, header: stamped, fields: liveFields(plan) };
  const subject = subjectOf(run, plan, stopAtUs);
  const watch = watchRun(subject, { status, progress: true, trace, files });
  const summarize = (): LiveSummary => summarizeLive(run, { slos, health: watch.health() });
  const log = flags.eventLog === undefined ? undefined : new EventLog(
    logHeaderOf({ ...plan, scenario: engine.scenario }),
    (text) => watch.write("event-log", text),
  );
  if (log) engine.observe(log.observer);
  watch.write("itl-output", ITL_COLUMNS);

  const aborter = flags.abortOn && new AbortWatch(flags.abortOn, engine.outcomes, summarize);
  let abortedBy: Condition | undefined;
  function onEnded(request: Request): void {
    watch.ended(request, trace && measuredRecord(request, clock.epochUs, warmupRequests));
    if (files["itl-output"]) watch.write("itl-output", itlRows(request, clock.epochUs));
    if (!aborter) return;
    // Once the engine has finished its tick.
    queueMicrotask(() => {
      if (abortedBy || !(abortedBy = aborter.check())) return;
      run.command({ type: "cut", reason: "--abort-on" });
    });
  }

  let signal: StopSignal | undefined;
  const stopListening = onStopSignal((received) => {
    run.command({ type: signal ? "cut" : "stop", reason: received });
    if (!signal && run.target.open > 0) {
      note(
        `stopping: waiting for ${run.target.open} requests in flight; Ctrl-C again cancels them`,
      );
    }
    signal ??= received;
  });
  announce(servers, workload);
  const poller = warnOfLongWait(run);
  await run.run(async () => {
    await prime(run, flags.prewarmDuration);
    if (flags.startAt !== undefined) await waitUntil(flags.startAt, () => !engine.stopReason);
  });
  clearInterval(poller);
  servers.close();

  log?.seal();
  await watch.close();
  const { outcomes } = engine;
  const { title } = subject;
  report.finish({
    summary: summarize(),
    outcomes,
    model: servers.model.id,
    title,
    signal,
    abortedBy,
  });
  for (const [cause, detail] of run.tally.examples) note(`the first "${cause}": ${detail}`);
  stopListening();
}

/** Makes the checks that come before any live run, and gives what a LiveRun is made of. */
export async function prepareLive(
  plan: RunPlan,
  flags: LiveFlags,
): Promise<{ servers: Servers; scenario: Scenario; options: LiveOptions }> {
  const scenario = { ...plan.scenario, fallbackTimeoutUs: DEFAULT_TIMEOUT_US };
  const routing = routingOf(flags);
  const options = serverOptionsOf({ ...flags, salt: sharedSalt(plan, flags) });
  const { maxConcurrency: wanted = Infinity } = flags;
  const needed = Math.min(wanted, leastPeakStreams(plan.workload, scenario));
  const maxConcurrency = Math.min(wanted, streamsAllowed(openFileLimit(), needed));
  const servers = await connect(options, warn, (scenario.timeoutUs || DEFAULT_TIMEOUT_US) / 1000);
  return { servers, scenario, options: { maxConcurrency, routing } };
}

function pathsOf(prefix: string | undefined): TracePaths | undefined {
  if (prefix === undefined) return undefined;
  return prefix === "-" ? { header: prefix, data: prefix } : tracePaths(prefix);
}

/** A live run, as its watch sees it. */
export function subjectOf(run: LiveRun, { workload, slos }: RunPlan, durationUs?: number): Subject {
  const { endpoints } = run.servers;
  return {
    title: `${basename(workload.trace.table.source)} at ${
      endpoints.map(({ name }) => name).join(", ")
    }`,
    engine: run.engine,
    slos,
    durationUs,
    nowUs: () => run.nowUs(),
    command: (command) => run.command(command),
    health: (lagUs) => liveHealth(run, lagUs),
    onBackpressure: (blocked) => run.setBlocked(blocked),
    onFailure: () => run.command({ type: "cut", reason: "a file could not be written" }),
  };
}

/** Says what is about to happen, and what in the trace will not go as its user may expect. */
export function announce(
  { endpoints, model, options }: Servers,
  { prompts, trace }: Workload,
): void {
  const names = endpoints.map(({ name }) => name).join(", ");
  note(`sending to ${model.id} at ${names}, with --salt ${options.salt}`);
  let tooLong = 0;
  let unstreamed = 0;
  for (let row = 0; row < trace.table.length; row++) {
    if (prompts.totalTokens(row) > (model.maxModelLen ?? Infinity)) tooLong++;
    if (trace.table.columns.streaming.get(row) === 0) unstreamed++;
  }
  if (tooLong > 0 && options.style.outputLength !== "free") {
    warn(
      `${tooLong} requests exceed the server's limit of ${model.maxModelLen} tokens, and may fail`,
    );
  }
  if (unstreamed > 0 && options.style.streaming === undefined) {
    warn(
      `${unstreamed} rows are not streamed, so their TTFT is the whole reply's; --streaming streams them`,
    );
  }
}

/** Sends small requests for a time, before the run. */
export async function prime({ servers, engine }: LiveRun, durationUs = 0): Promise<void> {
  if (durationUs === 0) return;
  const untilMs = performance.now() + durationUs / 1000;
  const succeeded = await prewarm(servers, () => performance.now() < untilMs && !engine.stopReason);
  (succeeded > 0 ? note : warn)(`${succeeded} prewarm requests succeeded`);
}

/** Warns once, while the user can still act on it. */
function warnOfLongWait(run: LiveRun): ReturnType<typeof setInterval> {
  const poller = setInterval(() => {
    const request = run.silentSince(run.nowUs() - LONG_WAIT_US);
    if (!request) return;
    warn(`request ${request.id} has had no token for ${LONG_WAIT_US / 1e6} s since it was due`);
    clearInterval(poller);
  }, LONG_WAIT_POLL_MS);
  return poller;
}
