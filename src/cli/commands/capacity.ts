import { existsSync } from "node:fs";
import type { Command } from "commander";
import { InputError } from "../../errors.ts";
import { formatProfile } from "../../model/profile.ts";
import { capacity, DEFAULT_BUDGET_US } from "../../search/capacity/capacity.ts";
import { capacityFailures, checkCapacityConditions } from "../../search/capacity/gate.ts";
import type { CapacityResult } from "../../search/capacity/result.ts";
import { liveSubject } from "../../search/capacity/subject.ts";
import { SEARCH_FLAGS } from "../../search/sweep/job.ts";
import { checkSlos } from "../../search/sweep/plan.ts";
import { defineCommand } from "../command.ts";
import { EXIT, onStopSignal, setExitCode, type StopSignal } from "../exit.ts";
import { type CapacityFlags, capacityFlags, questionOf } from "../flags/capacity.ts";
import { printResult } from "../flags/output.ts";
import { givenServerOf } from "../flags/profile.ts";
import { OutputFile } from "../output_file.ts";
import { liveSettingsOf } from "../run_live.ts";
import { complain, note, showStatus, warn, withWarnings } from "../stdio.ts";
import { conclusionText } from "../sweep/report.ts";
import { TERMINAL } from "../terminal.ts";
import { showPercent, textTable } from "../text_table.ts";

export function command(): Command {
  return defineCommand<CapacityFlags>({
    name: "capacity",
    description: "Find the highest load at which a live server meets the SLO, and what limits it.",
    argument: ["[TRACE]", "the traffic to carry; without one, the workload flags describe it"],
    flags: capacityFlags(),
    notes:
      `It probes the server, fits a simulator to it, searches in that, and then runs live at the
answer and just above. It briefly overloads the server: set --max if others use it.
Ctrl-C keeps what has been learned.`,
    examples: [
      "replay capacity --server-url http://127.0.0.1:8000 --slo-ttft 500ms --workload chatbot",
      "replay capacity traffic.csv --server-url http://127.0.0.1:8000 --slo-ttft 1s --slo-itl 50ms \\",
      "  --max 20 --output server.yaml --assert 'low>=5'",
    ],
    run,
  });
}

async function run([path]: string[], flags: CapacityFlags): Promise<void> {
  const { budget = DEFAULT_BUDGET_US, attainment, max, search } = flags;
  const live = liveSettingsOf(flags);
  checkCapacityConditions(flags.assert ?? []);
  const within = await questionOf(path, flags);
  // Bad flags are named before the server is asked anything.
  const asked = await within(undefined);
  checkSlos(asked.slos, asked.trace, () => {});
  const simulator = await givenServerOf(flags);
  const paths = pathsOf(flags);
  const [profileFile, pageFile, metricsFile] = Object.entries(paths)
    .map(([flag, path]) => path === undefined ? undefined : new OutputFile(path, flag));

  const subject = await liveSubject(live, TERMINAL);
  const { trace, ...settings } = await within(flags.maxModelLen || subject.facts.maxModelLen);
  const stop = new AbortController();
  const stopListening = onStopSignal((received) => {
    note("stopping: working out what has been learned; Ctrl-C again discards it");
    stop.abort(received);
    stopListening();
  });
  const { profile, ...found } = await capacity(trace, subject, {
    ...settings,
    ...{ budgetUs: budget, attainment, max, search, simulator, warn, note },
    signal: stop.signal,
  });
  showStatus("");

  const result = withWarnings(found.result);
  const failures = capacityFailures(result, flags.assert ?? []);
  failures.forEach(complain);
  const signal = stop.signal.reason as StopSignal | undefined;
  setExitCode(signal ? EXIT[signal] : failures.length > 0 ? EXIT.checkFailed : EXIT.ok);
  if (profile) {
    const { capacityPage } = await import("../../search/capacity/page.ts");
    profileFile!.write(formatProfile(profile));
    profileFile!.commit();
    pageFile!.write(capacityPage(result));
    pageFile!.commit();
    note(`wrote ${paths["--report-html"]}, and ${paths["--output"]} for --latency-profile`);
  }
  metricsFile?.write(`${JSON.stringify(result, null, 2)}\n`);
  metricsFile?.commit();
  if (!Object.values(paths).includes("-")) printResult(result, flags, capacityTable);
}

/** The page goes beside the profile. A name that was not given replaces no file. */
function pathsOf(
  { output, reportHtml, metricsPath }: CapacityFlags,
): Record<string, string | undefined> {
  if ([output, reportHtml, metricsPath].filter((path) => path === "-").length > 1) {
    throw new InputError("only one output can be -; name a file");
  }
  const stamp = new Date().toISOString().replace(/[-:]|\..*/g, "");
  const stem = output?.match(/^(.+)\.ya?ml$/i)?.[1];
  const free = (suffix: string): string => {
    const name = `${stem ?? "capacity"}${stem ? "" : `-${stamp}`}${suffix}`;
    return stem && existsSync(name) ? `${stem}-${stamp}${suffix}` : name;
  };
  return {
    "--output": output ?? free(".yaml"),
    "--report-html": reportHtml ?? free(".html"),
    "--metrics-path": metricsPath,
  };
}

function capacityTable(result: CapacityResult): string {
  const limits = Object.entries(result.limits).map(([name, { source, value, at_least }]) => [
    `--${name.replaceAll("_", "-")}`,
    source !== "assumed" ? `${value}` : at_least ? `${at_least} or more` : "-",
    source === "assumed" ? "not reached" : source,
  ]);
  const runs = result.runs.map((run) => [
    `${run.value}`,
    run.injected_requests,
    run.ttft_p99_ms,
    run.itl_p99_ms,
    run.e2e_p99_ms,
    showPercent(run.slo_attainment).padStart(10),
    showPercent(run.simulated.slo_attainment).padStart(9),
    run.passed ? "pass" : "FAIL",
  ]);
  const titles = ["requests", "TTFT p99 ms", "ITL p99 ms", "E2E p99 ms", "within SLO", "simulated"];
  return [
    limits.length > 0 && textTable(limits),
    runs.length > 0 && textTable([[SEARCH_FLAGS[result.search], ...titles, "live"], ...runs]),
    conclusionText(result),
  ].filter(Boolean).join("\n");
}
