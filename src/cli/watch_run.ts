// The status server, and the watch of a proxy, which has no engine to make a run of.
import type { Hono } from "hono";
import type { Outcome } from "../engine/outcomes.ts";
import type { Access } from "../http/guard.ts";
import { listen } from "../http/listen.ts";
import type { Metric } from "../http/prometheus.ts";
import { RunFiles, type TraceSpec } from "../run/files.ts";
import type { Subject } from "../run/watch/subject.ts";
import { Watch } from "../run/watch/watch.ts";
import type { Watched } from "../run/watch/watched.ts";
import { statusApp } from "../status/app.ts";
import { statusMetrics } from "../status/metrics.ts";
import type { TraceRecord } from "../trace/record.ts";
import type { StatusAddress } from "./flags/status.ts";
import { note, warn } from "./stdio.ts";
import { TERMINAL } from "./terminal.ts";

export interface RunWatch {
  /** Counts a request, and appends its row if there is a trace. */
  ended(outcome: Outcome, record?: Partial<TraceRecord>): void;
  updateHeader(): void;
  /** The status routes, for a server that has others too. */
  app(access: Access): Hono;
  /** What those routes serve as /metrics. */
  metrics(): Metric[];
  /** Writes all that is left. Throws RunError if a file is not whole. */
  close(): Promise<void>;
}

const MAX_COMMAND_BYTES = 4096;
const CLOSE_GRACE_MS = 200;

export function serveStatus(run: Watched, address: StatusAddress): { close(): Promise<void> } {
  const options = { ...address, portFlag: "--status-port", maxBodyBytes: MAX_COMMAND_BYTES };
  const server = listen(statusApp(run, address), options);
  note(`status at ${server.url}`);
  return { close: () => server.close(CLOSE_GRACE_MS) };
}

/** Call this last before the work starts: the files take the place of earlier ones here. */
export function watchRun(
  subject: Subject,
  outputs: { status?: StatusAddress; progress?: boolean; trace?: TraceSpec },
): RunWatch {
  const watch = new Watch(subject, outputs.progress ? TERMINAL : { warn });
  const server = outputs.status && serveStatus(watch, outputs.status);
  const files = new RunFiles(TERMINAL, watch);
  const trace = outputs.trace && files.trace(outputs.trace);
  files.begin();
  watch.start();
  return {
    ended(outcome, record): void {
      watch.ended(outcome);
      if (record) trace?.append(record);
    },
    updateHeader: () => trace?.updateHeader(),
    app: (access) => statusApp(watch, access),
    metrics: () => statusMetrics(watch.status(), watch.pipeline.stats()),
    async close(): Promise<void> {
      await watch.close().finally(() => server?.close());
      files.commit();
    },
  };
}
