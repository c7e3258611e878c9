import process from "node:process";
import type { Command } from "commander";
import { describeWorkload, type TraceDescription } from "../../summary/describe.ts";
import { isEventLog } from "../../run/log/reader.ts";
import { type LogView, viewLog } from "../../run/log/views.ts";
import { SIMULATOR_DEFAULTS } from "../../sim/config.ts";
import { findTraceFiles, isFolder } from "../../trace/layout.ts";
import { readTrace } from "../../trace/load.ts";
import { fileBytes, sniff } from "../../trace/text_source.ts";
import type { ContextGrowth } from "../../workload/prompts.ts";
import { Workload } from "../../workload/workload.ts";
import { defineCommand } from "../command.ts";
import { flag, group, refuseWithout } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { contextGrowthFlag } from "../flags/sessions.ts";
import {
  loadOptionsOf,
  openTrace,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { warn } from "../stdio.ts";
import { type Cell, showNumber, showPercent, textTable } from "../text_table.ts";
import { durationUs } from "../values.ts";

interface Flags extends TraceFlags, FormatFlags {
  readonly sessionContextGrowth?: ContextGrowth;
  readonly at?: number;
  readonly session?: string;
}

export function command(): Command {
  return defineCommand<Flags>({
    name: "inspect",
    description: "Validate and describe a trace in any format, or look into an event log.",
    argument: ["[FILE]", "a trace or an event log, or - for stdin"],
    flags: [
      ...traceFlags(),
      ...group("Trace", [contextGrowthFlag()]),
      ...group("Event log", [
        flag(
          "--at <time>",
          "every session's state at such as 90s (a bare number is µs)",
          durationUs("us"),
        ),
        flag("--session <id>", "one session's timeline; a lone request is request-ID"),
      ]),
      ...group("Output", [formatFlag()]),
    ],
    examples: [
      "replay inspect traces/chat.csv",
      "replay inspect run.jsonl --at 30s",
      "replay inspect run.jsonl --session s3",
    ],
    async run([argument], flags): Promise<void> {
      const origin = traceOriginOf(argument, flags);
      const { path = "-", headerPath } = origin;
      const isAlone = path === "-" || headerPath || isFolder(path);
      const [{ data, header }] = isAlone
        ? [{ data: path, header: headerPath }]
        : findTraceFiles(path);
      const name = path === "-" ? "stdin" : data;
      const [head, bytes] = isFolder(path)
        ? []
        : await sniff(path === "-" ? process.stdin : fileBytes(name), name);
      if (head !== undefined && isEventLog(head)) {
        const view = await viewLog(bytes!, name, { atUs: flags.at, session: flags.session });
        if (view.damage) warn(`${name} is damaged: ${view.damage}`);
        return printResult(view, flags, logTable);
      }
      refuseWithout(flags, ["at", "session"], `an event log, which ${name} is not`);
      // Parquet is read from its end, so it is opened anew.
      const trace = !bytes || (path !== "-" && head!.startsWith("PAR1"))
        ? await openTrace(origin)
        : await readTrace(bytes, name, loadOptionsOf(origin), header);
      const mode = trace.sessions.named > 0 ? "closed-loop" : "fixed";
      const workload = new Workload(
        trace,
        { mode, contextGrowth: flags.sessionContextGrowth },
        warn,
      );
      printResult(describeWorkload(workload, SIMULATOR_DEFAULTS.blockTokens), flags, traceTable);
    },
  });
}

function traceTable(trace: TraceDescription): string {
  const statuses = Object.entries(trace.status).filter(([, count]) => count > 0);
  const rate = (perSec: number | null): string =>
    perSec === null ? "all at once" : `${showNumber(perSec)} a second`;
  const leftOut = Object.entries(trace.left_out ?? {})
    .map(([kind, count]) => `${showNumber(count)} ${kind.replaceAll("_", " ")}`);
  const reading = [
    ...Object.entries(trace.columns ?? {}),
    ["time unit", trace.time_unit],
    ["hash block size", trace.hash_block_size],
    ["benchmarks", trace.benchmarks],
    ["left out", leftOut.join(", ")],
  ].flatMap(([what, how]) => how ? [[`  ${what}`, String(how)]] : []);
  const facts = textTable([
    ["Format", trace.format === "v2" ? `v2, ${trace.mode}` : trace.format],
    ...reading,
    ["Requests", `${showNumber(trace.requests)}, ${rate(trace.requests_per_sec)}`],
    ["  by status", statuses.map(([status, count]) => `${showNumber(count)} ${status}`).join(", ")],
    ["  with timings", showNumber(trace.timed_requests)],
    ["  without a session", showNumber(trace.lone_requests)],
    [
      "Sessions",
      `${showNumber(trace.sessions)}, of which ${showNumber(trace.branching_sessions)} branch`,
    ],
    ["Starts", rate(trace.sessions_per_sec)],
    ["Duration", `${showNumber(trace.duration_s)} s`],
    [
      "Tokens",
      `${showNumber(trace.total_input_tokens)} in, ${showNumber(trace.total_output_tokens)} out`,
    ],
    ["Best cache hit rate", showPercent(trace.best_cache_hit_rate)],
  ]);
  const spreads = textTable([
    ["", ...Object.keys(trace.rounds)],
    ["Rounds", ...Object.values(trace.rounds)],
    ["Prompt tokens", ...Object.values(trace.input_tokens)],
    ["Output tokens", ...Object.values(trace.output_tokens)],
    ["Think time (ms)", ...Object.values(trace.think_time_ms)],
  ]);
  return `${facts}\n${spreads}`;
}

function logTable({ events, duration_s, states, sessions, timeline, trace }: LogView): string {
  const facts = textTable([
    ["Trace", trace.path ?? "generated"],
    ["Events", `${showNumber(events)} over ${showNumber(duration_s)} s`],
    ["Sessions", Object.entries(states).map(([state, count]) => `${count} ${state}`).join(", ")],
  ]);
  const rows: Cell[][] | undefined = timeline
    ? [
      ["time (µs)", "event", "request", "round", "state", "detail"],
      ...timeline.map(({ t, event, request = "", round = "", state, outcome = "", due_us }) => {
        const detail = due_us === undefined ? outcome : `due at ${showNumber(due_us)}`;
        return [t, event, String(request), String(round), state, detail];
      }),
    ]
    : sessions && [
      ["session", "state", "since (µs)", "in flight", "ended"],
      ...sessions.map((view) => Object.values(view)),
    ];
  return rows ? `${facts}\n${textTable(rows)}` : facts;
}
