// Gives a run its status server, its progress line and the files that grow while it lasts.
import type { Hono } from "hono";
import type { HealthCheck } from "../summary/health.ts";
import type { Outcome } from "../engine/outcomes.ts";
import { formatHeader, type TraceHeader } from "../trace/header.ts";
import type { Field, TraceRecord } from "../trace/record.ts";
import { inlineHeader, RowFormat } from "../trace/v2_writer.ts";
import type { Access } from "../http/guard.ts";
import { listen, type Listener } from "../http/listen.ts";
import type { Metric } from "../http/prometheus.ts";
import { statusApp } from "../status/app.ts";
import { statusMetrics } from "../status/metrics.ts";
import type { Subject } from "../run/watch/subject.ts";
import { Watch } from "../run/watch/watch.ts";
import type { StatusAddress } from "./flags/status.ts";
import { showProgress } from "./live_progress.ts";
import { OutputFile } from "./output_file.ts";
import { note, warn } from "./stdio.ts";

/** What a run's watch is to serve, show and write. */
export interface RunOutputs<Name extends string> {
  readonly status?: StatusAddress;
  /** Whether to keep a progress line on a terminal. */
  readonly progress?: boolean;
  readonly trace?: {
    /** Two files, or `-` as `data` for one stream on stdout. */
    readonly paths: { readonly header: string; readonly data: string };
    /** Asked for at the start, and again at the end. */
    header(): TraceHeader;
    readonly fields: readonly Field[];
  };
  /** Further files, by the name of their flag without its dashes, such as `event-log`. */
  readonly files?: Readonly<Record<Name, string | undefined>>;
}

/** A run's side of its watch. */
export interface RunWatch<Name extends string> {
  /** Counts a request, and appends its row if there is a trace. */
  ended(outcome: Outcome, record?: Partial<TraceRecord>): void;
  /** Appends to one of the further files, if it was given a path. */
  write(name: Name, text: string): void;
  /** Whether a writer is behind, so that no new request may start. */
  readonly blocked: boolean;
  /** For the summary. */
  health(): HealthCheck[];
  /** The status routes, for a server that has others too. */
  app(access: Access): Hono;
  /** What those routes serve as /metrics. */
  metrics(): Metric[];
  /** Writes all that is left. Throws RunError if a file is not whole. */
  close(): Promise<void>;
}

/** Each is several seconds of a run at full speed, and a few megabytes. */
const TRACE_CAPACITY = 8192;
const TEXT_CAPACITY = 65_536;
const MAX_COMMAND_BYTES = 4096;
const CLOSE_GRACE_MS = 200;

/** Call this last before the run starts: the files take the place of earlier ones here. */
export function watchRun<Name extends string = never>(
  subject: Subject,
  { status, progress, trace, files }: RunOutputs<Name>,
): RunWatch<Name> {
  const watch = new Watch(subject, { warn, onProgress: progress ? showProgress : undefined });
  const server = status && serveStatus(watch, status);
  const opened: OutputFile[] = [];
  const writers = new Map<string, (text: string) => void>();
  for (const [name, path] of Object.entries<string | undefined>(files ?? {})) {
    if (path === undefined) continue;
    const file = new OutputFile(path, `--${name}`);
    opened.push(file);
    writers.set(name, watch.addWriter(name, file, String, TEXT_CAPACITY));
  }
  const recording = trace && openTrace(watch, trace);
  opened.push(...recording?.files ?? []);
  // No earlier file is replaced until every new one has proved that it can be written.
  opened.forEach((file) => file.flush());
  opened.forEach((file) => file.publish());
  watch.start();
  if (server) note(`status at ${server.url}`);
  return {
    ended(outcome, record): void {
      watch.ended(outcome);
      if (record) recording?.append(record);
    },
    write: (name, text) => writers.get(name)?.(text),
    get blocked(): boolean {
      return watch.blocked;
    },
    health: () => watch.health(),
    app: (access) => statusApp(watch, access),
    metrics: () => statusMetrics(watch.status(), watch.pipeline.stats()),
    async close(): Promise<void> {
      await watch.close().finally(() => server?.close(CLOSE_GRACE_MS));
      opened.forEach((file) => file.commit());
      recording?.finish();
    },
  };
}

function serveStatus(watch: Watch, address: StatusAddress): Listener {
  const options = { ...address, portFlag: "--status-port", maxBodyBytes: MAX_COMMAND_BYTES };
  return listen(statusApp(watch, address), options);
}

function openTrace(
  watch: Watch,
  { paths, header, fields }: NonNullable<RunOutputs<never>["trace"]>,
): { files: OutputFile[]; append(record: Partial<TraceRecord>): void; finish(): void } {
  const format = new RowFormat(fields);
  const data = new OutputFile(paths.data, "trace data");
  const head = paths.data === "-" ? undefined : new OutputFile(paths.header, "trace header");
  const first = header();
  // The mark lets a reader mend the trace of a run that was killed.
  head?.write(formatHeader({ ...first, notes: { ...first.notes, unfinished: true } }));
  data.write((head ? "" : inlineHeader(first)) + format.names);
  return {
    files: head ? [data, head] : [data],
    append: watch.addWriter<Partial<TraceRecord>>(
      "trace",
      data,
      (r) => format.row(r),
      TRACE_CAPACITY,
    ),
    finish: () => head?.replace(formatHeader(header())),
  };
}
