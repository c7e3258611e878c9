import { basename } from "node:path";
import type { Command, Option } from "commander";
import { calibrate, simulatedResults } from "../../fit/calibration/calibrate.ts";
import { signedError } from "../../fit/calibration/comparison.ts";
import { readChunkGaps, readSimResults, type SimResult } from "../../fit/calibration/inputs.ts";
import {
  type CalibrationReport,
  DEFAULT_TTFT_MAPE,
  omissionsOf,
} from "../../fit/calibration/report.ts";
import { type ObservedRun, observedRun } from "../../fit/observed.ts";
import { InputError } from "../../errors.ts";
import { sloSettings } from "../../summary/settings.ts";
import { defineCommand } from "../command.ts";
import { flag, group } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { type SessionFlags, sessionFlags, sessionOptionsOf } from "../flags/sessions.ts";
import { type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { simulatorConfigOf } from "../flags/simulator_config.ts";
import { type SloFlags, sloFlags, slosOf } from "../flags/slo.ts";
import {
  openTrace,
  TRACE_ARGUMENT,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { claimInput, OutputFile } from "../output_file.ts";
import { warn, withWarnings } from "../stdio.ts";
import { showPercent, textTable } from "../text_table.ts";
import { numberIn, wholeIn } from "../values.ts";

interface Flags extends TraceFlags, SessionFlags, SimulatorFlags, SloFlags, FormatFlags {
  readonly simResults?: string;
  readonly itlData?: string;
  readonly warmupRequests?: number;
  readonly networkRttUs?: number;
  readonly networkBandwidthMbps?: number;
  readonly ttftMapeThreshold?: number;
  readonly report?: string;
  readonly reportHtml?: string;
}

/** BLIS's scripts pass this for "as the header has it". */
const FROM_HEADER = -1;

export function command(): Command {
  const runFlags: Option[] = [...sessionFlags(), ...simulatorFlags()];
  const command: Command = defineCommand<Flags>({
    name: "calibrate",
    description: "Compare simulated with observed latencies, request by request.",
    argument: TRACE_ARGUMENT,
    flags: [
      ...group("Calibration", [
        flag(
          "--sim-results <file>",
          "what --results-path wrote; without it, the trace is simulated now",
        ),
        flag("--itl-data <file>", "chunk times from --record-itl (default: evenly spaced tokens)"),
        flag(
          "--warmup-requests <n>",
          "leave out ids below this (default: the header's)",
          wholeIn(FROM_HEADER),
        ),
        flag(
          "--network-rtt-us <µs>",
          "added to simulated times (default: the header's; 0 with --latency-profile)",
          wholeIn(FROM_HEADER),
        ),
        flag(
          "--network-bandwidth-mbps <n>",
          "adds the time to move 4 bytes a token",
          numberIn(0, 1e9),
        ),
      ]),
      ...group("Output", [
        formatFlag(),
        flag("--report <file>", "also write the report here, as JSON"),
        flag("--report-html <file>", "write a page with predicted-against-observed plots"),
        flag(
          "--ttft-mape-threshold <share>",
          `for the report's ttft_tolerance (default ${DEFAULT_TTFT_MAPE})`,
          numberIn(0, 1e6),
        ),
        ...sloFlags(),
      ]),
      ...traceFlags(),
      ...runFlags,
    ],
    examples: [
      "replay calibrate observed.csv --model qwen3-14b --hardware H100 --report-html errors.html",
      "replay calibrate observed.csv --latency-profile server.yaml",
      "replay calibrate --trace-header t.yaml --trace-data t.csv --sim-results r.json --report c.json",
    ],
    async run([path], flags): Promise<void> {
      const idle = runFlags.find((option) =>
        command.getOptionValueSource(option.attributeName()) === "cli"
      );
      if (flags.simResults !== undefined && idle) {
        throw new InputError(
          `${idle.long} has no effect on the finished run in --sim-results; keep one`,
        );
      }
      if (flags.report === "-" && flags.reportHtml === "-") {
        throw new InputError("only one output can be -; name a file");
      }
      const trace = await openTrace(traceOriginOf(path, flags));
      await compare(observedRun(trace, unlessFromHeader(flags.warmupRequests)), flags);
    },
  });
  return command;
}

async function compare(run: ObservedRun, flags: Flags): Promise<void> {
  const { header, table } = run.trace;
  const { simResults, itlData, report: reportPath, reportHtml } = flags;
  for (const path of [simResults, itlData]) if (path !== undefined) claimInput(path);
  const { results, about, settings } = simResults === undefined ? await simulated(run, flags) : {
    results: await readSimResults(simResults, warn),
    about: basename(simResults),
    settings: {},
  };
  // A profile was fitted to what clients saw, so it holds the network already.
  const headerRttMs = flags.latencyProfile === undefined ? header.network?.measured_rtt_ms : 0;
  const rttUs = unlessFromHeader(flags.networkRttUs) ?? Math.round((headerRttMs ?? 0) * 1000);
  const chunkGapsUs = itlData === undefined ? undefined : await readChunkGaps(itlData, warn);
  const slos = slosOf(flags, header);
  const { report, pairs } = calibrate(run, results, {
    rttUs,
    chunkGapsUs,
    bandwidthMbps: flags.networkBandwidthMbps,
    slos,
    ttftMape: flags.ttftMapeThreshold,
  }, simResults ? "that the results are of this trace" : "the server's limits");
  omissionsOf(report).forEach(warn);
  if (run.buffered > 0) {
    warn(`${run.buffered} streams were buffered on their way, so they count in e2e alone`);
  }
  if (chunkGapsUs && !report.metrics.itl) warn(`${itlData} has chunk times for no paired request`);
  const json = reportPath === undefined ? undefined : new OutputFile(reportPath, "--report");
  if (reportHtml !== undefined) {
    const page = new OutputFile(reportHtml, "--report-html");
    const { calibrationPage } = await import("../../fit/calibration/page.ts");
    const { renderPage } = await import("../../report/page/page.ts");
    const { flatSettings } = await import("../../report/settings.ts");
    const context = {
      settings: flatSettings(settings, sloSettings(slos)),
      caveats: withWarnings({}).warnings,
    };
    page.write(renderPage(calibrationPage(basename(table.source), about, report, pairs, context)));
    page.commit();
  }
  json?.write(`${JSON.stringify(withWarnings(report), null, 2)}\n`);
  json?.commit();
  if (reportPath !== "-" && reportHtml !== "-") printResult(report, flags, reportTable);
}

async function simulated(
  run: ObservedRun,
  flags: Flags,
): Promise<{ results: Iterable<SimResult>; about: string; settings: object }> {
  const sessions = sessionOptionsOf(flags);
  const config = await simulatorConfigOf(flags, run.trace.header);
  const settings = {
    model: config.model,
    hardware: config.instance.facts?.hardware,
    latency_profile: flags.latencyProfile && basename(flags.latencyProfile),
    num_instances: config.instances,
  };
  const latency = basename(flags.latencyProfile ?? flags.latencyModel ?? "physical");
  return {
    results: simulatedResults(run, sessions, config, warn),
    about: `${config.model} · ${latency}`,
    settings,
  };
}

function unlessFromHeader(value: number | undefined): number | undefined {
  return value === FROM_HEADER ? undefined : value;
}

function reportTable({ metrics, trace_info: info }: CalibrationReport): string {
  const entries = Object.entries(metrics);
  const statistics = entries.flatMap(([metric, comparison]) =>
    (["mean", "p50", "p90", "p99"] as const).map((name) => [
      `${metric} ${name}`,
      comparison.workload_level[`real_${name}`] / 1000,
      comparison.workload_level[`sim_${name}`] / 1000,
      showPercent(signedError(comparison, name)).padStart(8),
    ])
  );
  const grades = entries.map(([metric, { count, request_level: level }]) => {
    return [metric, count, showPercent(level.mape).padStart(8), level.pearson_r, level.quality];
  });
  return [
    textTable([["", "observed ms", "simulated ms", "   error"], ...statistics]),
    textTable([["by request", "pairs", "    MAPE", "r", "quality"], ...grades]),
    `${info.matched_pairs} of ${info.num_requests} requests compared` +
    `${info.warm_up_excluded > 0 ? `; ${info.warm_up_excluded} were warm-up` : ""}.\n`,
  ].join("\n");
}
