import type { Command } from "commander";
import { type FitOptions, fitTraces } from "../../fit/fit_traces.ts";
import type { FittedProfile } from "../../fit/outcome.ts";
import { InputError } from "../../errors.ts";
import { formatProfile } from "../../model/profile.ts";
import { defineCommand } from "../command.ts";
import { EXIT, onStopSignal, setExitCode, type StopSignal } from "../exit.ts";
import { flag, group } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { givenServerOf } from "../flags/profile.ts";
import { type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { openTraces, type TraceFlags, traceFlags } from "../flags/trace.ts";
import { OutputFile } from "../output_file.ts";
import { barText } from "../progress_bar.ts";
import { isTerminal, note, showStatus, STDERR, warn } from "../stdio.ts";
import { showPercent, textTable } from "../text_table.ts";
import { wholeIn } from "../values.ts";

interface Flags extends TraceFlags, SimulatorFlags, FormatFlags {
  readonly output?: string;
  readonly warmupRequests?: number;
}

/** These say how fast the server is, which is what a fit finds. */
const LATENCY_FLAGS = ["latency-model", "latency-profile", "alpha-coeffs", "beta-coeffs"];
/** Between lines of progress, where there is no terminal to draw a bar on. */
const LINE_MS = 5000;

export function command(): Command {
  return defineCommand<Flags>({
    name: "fit",
    description: "Learn a latency profile of a server from the traces that its clients recorded.",
    argument: ["[TRACE...]", "traces with timings, all of one server; several loads are best"],
    flags: [
      ...group("Fit", [
        flag("--output <file>", "the profile to write; - is stdout"),
        flag(
          "--warmup-requests <n>",
          "leave out ids below this (default: the header's)",
          wholeIn(0),
        ),
        formatFlag(),
      ]),
      ...traceFlags(),
      ...simulatorFlags().filter((option) =>
        !LATENCY_FLAGS.includes(option.name()) && option.helpGroupHeading === "Simulator:"
      ),
    ],
    notes: `The simulator flags give the server's limits; the model and the GPU need not be in the
catalog. Where the traces show them, --total-kv-blocks, --max-num-seqs, --max-num-batched-tokens
and --async-scheduling are estimated unless given.`,
    examples: [
      "replay fit low.csv high.csv --max-num-seqs 128 --output server.yaml",
      "replay high.csv --latency-profile server.yaml --speed 2",
    ],
    run,
  });
}

async function run(paths: string[], flags: Flags): Promise<void> {
  const { output } = flags;
  if (output === undefined) throw new InputError("name the profile, as in --output server.yaml");
  const traces = await Array.fromAsync(openTraces(paths, flags));
  const simulator = await givenServerOf(flags);
  const stop = new AbortController();
  const stopListening = onStopSignal((received) => stop.abort(received));
  try {
    const file = new OutputFile(output, "--output");
    const profile = await fitTraces(traces, {
      ...{ simulator, warmupRequests: flags.warmupRequests, warn, note },
      signal: stop.signal,
      onProgress: progress(),
    });
    file.write(formatProfile(profile));
    file.commit();
    if (output === "-") return;
    printResult(profile, flags, profileTable);
    note(`wrote ${output}; use it with --latency-profile ${output}`);
  } catch (error) {
    if (error !== stop.signal.reason) throw error;
    note("stopped; no profile was written");
    setExitCode(EXIT[error as StopSignal]);
  } finally {
    showStatus("");
    stopListening();
  }
}

function progress(): FitOptions["onProgress"] {
  let lineMs = performance.now() + LINE_MS;
  return (simulations, most) => {
    const count = `${simulations} of at most ${most} simulations`;
    showStatus(`${barText(simulations / most)}  ${count}`);
    if (isTerminal(STDERR) || performance.now() < lineMs) return;
    note(`fitting: ${count}`);
    lineMs = performance.now() + LINE_MS;
  };
}

function profileTable({ server, latency, fit }: FittedProfile): string {
  const values: Record<string, unknown> = { ...latency, ...server };
  const names = new Set([...Object.keys(latency), ...fit.estimated]);
  const remarkOn = (name: string): string =>
    fit.undetermined.includes(name)
      ? "undetermined"
      : fit.estimated.includes(name)
      ? "estimated"
      : "";
  const coefficients = [...names]
    .map((name) => [name, String(values[name]), remarkOn(name)]);
  const errors = ([["fitted", fit.fitted], ["held out", fit.held_out]] as const).map((
    [name, { requests, e2e_mean_error, ttft_median_error, e2e_mape }],
  ) => [name, requests, ...[e2e_mean_error, ttft_median_error, e2e_mape].map(showPercent)]);
  const titles = ["error", "requests", "mean e2e", "median TTFT", "e2e a request"];
  return `${textTable(coefficients)}\n${textTable([titles, ...errors])}`;
}
