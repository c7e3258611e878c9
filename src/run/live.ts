// Real servers as a run's target: the checks before it, and what only a live run has to tell.
import { basename } from "node:path";
import type { Request } from "../engine/session.ts";
import type { Warn } from "../errors.ts";
import { leastPeakStreams, openFileLimit, streamsAllowed } from "../http/file_limit.ts";
import { connect, type ServerOptions, type Servers, unlistedModels } from "../live/connect.ts";
import { ITL_COLUMNS, itlRows, liveRecord } from "../live/flight.ts";
import { LiveRun } from "../live/live_run.ts";
import { prewarm } from "../live/prewarm.ts";
import type { RoutingConfig } from "../routing/policies.ts";
import {
  liveContext,
  liveHealth,
  type LiveSummary,
  summarizeLive,
} from "../summary/live_summary.ts";
import { timeText } from "../summary/settings.ts";
import { LONG_WAIT_US } from "../summary/warnings.ts";
import type { Workload } from "../workload/workload.ts";
import type { Host } from "./host.ts";
import { liveFields, liveHeader } from "./live_trace.ts";
import type { RunPlan } from "./plan.ts";
import { waitUntil } from "./shards/agreement.ts";
import type { RunTarget } from "./target.ts";
import type { Subject } from "./watch/subject.ts";

/** The servers of a run, and how it sends to them. */
export interface LiveSettings {
  /** Servers that are connected already stay so after the run. */
  readonly server: ServerOptions | Servers;
  readonly routing?: RoutingConfig;
  /** Requests in flight; others wait. */
  readonly maxConcurrency?: number;
  /** When to stop sending, and let what is in flight end. */
  readonly stopAtUs?: number;
  /** Send small requests for this long first. */
  readonly prewarmUs?: number;
  /** Unix time. */
  readonly startAtMs?: number;
  /** The network's round trip, for the trace's header. */
  readonly rttMs?: number;
}

export interface LiveTarget extends RunTarget<LiveSummary> {
  readonly live: LiveRun;
}

const DEFAULT_TIMEOUT_US = 300e6;
const LONG_WAIT_POLL_MS = 5000;

/** Makes the checks that come before any live run. */
export async function liveTarget(
  plan: RunPlan,
  settings: LiveSettings,
  host: Host,
): Promise<LiveTarget> {
  const { workload } = plan;
  const { routing, stopAtUs, startAtMs, maxConcurrency: most = Infinity } = settings;
  const scenario = { ...plan.scenario, fallbackTimeoutUs: DEFAULT_TIMEOUT_US };
  const needed = Math.min(most, leastPeakStreams(workload, scenario));
  const maxConcurrency = Math.min(most, streamsAllowed(openFileLimit(), needed));
  const timeoutMs = (scenario.timeoutUs || DEFAULT_TIMEOUT_US) / 1000;
  const { server } = settings;
  const servers = "endpoints" in server ? server : await connect(server, host.warn, timeoutMs);
  let onEnded: ((request: Request) => void) | undefined;
  const live = new LiveRun(workload, scenario, servers, {
    ...{ maxConcurrency, routing, stopAtUs },
    onEnded: (request) => onEnded?.(request),
  });
  const { engine, clock } = live;
  const { salt, style } = servers.options;
  return {
    live,
    engine,
    subject: subjectOf(live, plan, stopAtUs),
    model: servers.model.id,
    settings: {
      model: servers.model.id,
      "server-url": servers.endpoints.map(({ name }) => name).join(),
      "api-format": style.apiFormat,
      "max-concurrency": settings.maxConcurrency,
      ...(stopAtUs && { duration: timeText(stopAtUs) }),
    },
    identity: [servers.model.id, style, salt, startAtMs, stopAtUs],
    trace: {
      header: liveHeader(plan, live, settings),
      fields: liveFields(plan),
      record: (request) => liveRecord(request, clock.epochUs),
    },
    chunks: { names: ITL_COLUMNS, rows: (request) => itlRows(request, clock.epochUs) },
    async drive(listener): Promise<void> {
      ({ onEnded } = listener);
      announce(servers, workload, host);
      const poller = warnOfLongWait(live, host.warn);
      try {
        await prime(live, settings.prewarmUs, host);
        await live.run(async () => {
          if (startAtMs !== undefined) await waitUntil(startAtMs, () => !engine.stopReason, host);
        });
      } finally {
        clearInterval(poller);
        if (servers !== server) servers.close();
      }
    },
    summarize: (context) => summarizeLive(live, context),
    warnings: () => [],
  };
}

/** A live run, as its watch sees it. */
function subjectOf(run: LiveRun, { workload, slos }: RunPlan, durationUs?: number): Subject {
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
    context: () => liveContext(run),
    series: run.series,
    health: (lagUs) => liveHealth(run, lagUs),
    onBackpressure: (blocked) => run.setBlocked(blocked),
    onFailure: () => run.command({ type: "cut", reason: "a file could not be written" }),
  };
}

/** How many requests are longer, with their replies, than a context. */
export function rowsOver({ prompts, trace }: Workload, contextTokens = Infinity): number {
  let rows = 0;
  for (let slot = 0; slot < trace.table.length; slot++) {
    if (prompts.totalTokens(slot) > contextTokens) rows++;
  }
  return rows;
}

/** Says what is about to happen, and what in the trace will not go as its user may expect. */
function announce(servers: Servers, workload: Workload, { note, warn }: Host): void {
  const { endpoints, model, options } = servers;
  const { table } = workload.trace;
  const names = endpoints.map(({ name }) => name).join(", ");
  note?.(`sending to ${model.id} at ${names}, with --salt ${options.salt}`);
  const unlisted = unlistedModels(servers, workload);
  if (unlisted) warn(unlisted);
  const tooLong = rowsOver(workload, model.maxModelLen);
  let unstreamed = 0;
  for (let row = 0; row < table.length; row++) {
    if (table.columns.streaming.get(row) === 0) unstreamed++;
  }
  if (tooLong > 0 && options.style.outputLength !== "free") {
    warn(
      `${tooLong} requests exceed the server's limit of ${model.maxModelLen} tokens, and may fail`,
    );
  }
  if (unstreamed > 0 && options.style.streaming === undefined) {
    warn(
      `${unstreamed} rows are not streamed, so their TTFT and ITL are unknown; --streaming streams them`,
    );
  }
}

/** Sends small requests for a time, before the run. */
async function prime(
  { servers, engine }: LiveRun,
  durationUs: number | undefined,
  { note, warn }: Host,
): Promise<void> {
  if (!durationUs) return;
  const untilMs = performance.now() + durationUs / 1000;
  const succeeded = await prewarm(servers, () => performance.now() < untilMs && !engine.stopReason);
  (succeeded > 0 ? note : warn)?.(`${succeeded} prewarm requests succeeded`);
}

/** Warns once, while the user can still act on it. */
function warnOfLongWait(run: LiveRun, warn: Warn): ReturnType<typeof setInterval> {
  const poller = setInterval(() => {
    const request = run.silentSince(run.nowUs() - LONG_WAIT_US);
    if (!request) return;
    warn(`request ${request.id} has had no token for ${LONG_WAIT_US / 1e6} s since it was due`);
    clearInterval(poller);
  }, LONG_WAIT_POLL_MS);
  return poller;
}
