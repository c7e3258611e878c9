import type { Command } from "commander";
import { makeHeader } from "../../trace/header.ts";
import { recordedOutcome } from "../../summary/recorded.ts";
import { RealClock } from "../../live/real_clock.ts";
import { listen } from "../../http/listen.ts";
import { isLoopback } from "../../http/loopback.ts";
import { RecordingProxy } from "../../proxy/proxy.ts";
import { RECORDED_FIELDS } from "../../proxy/recorder.ts";
import { defineCommand } from "../command.ts";
import { EXIT, onStopSignal, setExitCode } from "../exit.ts";
import {
  DEFAULT_BODY_BYTES,
  DEFAULT_PORT,
  type ProxyFlags,
  proxyFlags,
  proxyOptionsOf,
} from "../flags/proxy.ts";
import { announce } from "../flags/server.ts";
import { statusAddressOf, statusTokenOf } from "../flags/status.ts";
import { note, warn } from "../stdio.ts";
import { tracePaths } from "../trace_output.ts";
import { watchRun } from "../watch_run.ts";

/** How long requests in flight get to end, once the proxy is told to stop. */
const DRAIN_MS = 60_000;
/** For the last bytes of finished replies to reach their clients. */
const CLOSE_GRACE_MS = 1000;

export function command(): Command {
  return defineCommand<ProxyFlags>({
    name: "proxy",
    description: "Forward real traffic to inference servers, record it, and route it. " +
      "The trace holds lengths, times and salted hashes: no text and no keys.",
    flags: proxyFlags(),
    notes:
      "A session is named by program_id in a request's body, --session-header or prompt_cache_key;\n" +
      "else it is inferred from a conversation that extends an earlier one. The proxy's own routes\n" +
      "are POST /programs/release, GET /programs, /health, /metrics and the status page at /.\n" +
      "Unless stdout is a terminal, the proxy's URL is printed there once it listens.",
    examples: [
      "replay proxy --backends http://127.0.0.1:8000 --trace-output recorded",
      "replay proxy --backends http://127.0.0.1:8001,http://127.0.0.1:8002 --router tr",
    ],
    run: (_args, flags) => runProxy(flags),
  });
}

async function runProxy(flags: ProxyFlags): Promise<void> {
  const { host = "127.0.0.1", port = DEFAULT_PORT, traceOutput } = flags;
  const status = statusAddressOf(flags);
  const clock = new RealClock(() => {});
  let rows = 0;
  const proxy = await RecordingProxy.open({
    ...proxyOptionsOf(flags),
    clock,
    warn,
    onRow(row): void {
      rows++;
      watch.ended(recordedOutcome(row, clock.epochUs), row);
    },
    onNotes(): void {
      try {
        watch.updateHeader();
      } catch { /* It is no reason to drop clients; closing the trace tries again, and reports. */ }
    },
  });
  // The port is taken first, so that a proxy which cannot start replaces no earlier trace.
  const server = listen({ fetch: (request) => app.fetch(request) }, {
    host,
    port,
    maxBodyBytes: flags.maxBodyBytes ?? DEFAULT_BODY_BYTES,
    onTooLarge: () => proxy.omissions.add("beyond --max-body-bytes"),
  });
  const { promise: stopped, resolve: stop } = Promise.withResolvers<void>();
  const header = makeHeader({ mode: "real", created_at: new Date().toISOString() });
  const paths = traceOutput === undefined ? undefined : tracePaths(traceOutput);
  const watch = watchRun({
    ...proxy.subject,
    command: () => stop(),
    onFailure: () => stop(),
  }, {
    status,
    progress: true,
    trace: paths &&
      { paths, header: () => ({ ...header, notes: proxy.notes() }), fields: RECORDED_FIELDS },
  });

  const access = { host, token: statusTokenOf(flags) };
  const isGuarded = access.token !== undefined || isLoopback(host);
  const app = proxy.app({
    access,
    status: isGuarded ? watch.app(access) : undefined,
    metrics: () => watch.metrics(),
  });
  let signals = 0;
  onStopSignal((signal) => {
    setExitCode(EXIT[signal]);
    if (signals++ === 0) stop();
    else proxy.forwarder.cut();
  });
  announce("proxying", server.url, host, traceOutput !== "-");
  if (!isGuarded) note("the status page is off: on this --host it needs --status-token");
  if (!paths) note("nothing is recorded without --trace-output");

  await stopped;
  const { open } = proxy.forwarder;
  if (open > 0) {
    note(`waiting up to ${DRAIN_MS / 1000} s for open requests (${open}); Ctrl-C cuts them`);
  }
  await proxy.close(DRAIN_MS);
  await watch.close().finally(() => server.close(CLOSE_GRACE_MS));
  if (paths) note(`requests recorded${paths.data === "-" ? "" : ` in ${paths.data}`}: ${rows}`);
  for (const check of proxy.subject.health()) if (!check.passed) warn(String(check.note));
}
