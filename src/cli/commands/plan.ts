import type { Command } from "commander";
import { plan } from "../../search/plan/plan.ts";
import {
  choiceWords,
  deploymentWords,
  type PlanResult,
  rangeWords,
} from "../../search/plan/result.ts";
import { ThreadPool, usualThreads } from "../../search/sweep/threads.ts";
import { InputError } from "../../errors.ts";
import { sentence } from "../../report/facts.ts";
import { defineCommand } from "../command.ts";
import { EXIT, onStopSignal, setExitCode, type StopSignal } from "../exit.ts";
import { flag, group } from "../flag.ts";
import { formatFlag, printResult } from "../flags/output.ts";
import { choicesOf, GivenWords, type PlanFlags, planFlags, withLists } from "../flags/plan.ts";
import { scenarioFlags, scenarioOf } from "../flags/scenario.ts";
import { sessionFlags, sessionOptionsOf } from "../flags/sessions.ts";
import { simulatorFlags } from "../flags/simulator.ts";
import { sloFlags, slosOf } from "../flags/slo.ts";
import { openTrace, TRACE_ARGUMENT, traceFlags, traceOriginOf } from "../flags/trace.ts";
import { OutputFile } from "../output_file.ts";
import { note, showStatus, warn, withWarnings } from "../stdio.ts";
import { showPercent, textTable } from "../text_table.ts";

export function command(): Command {
  const runFlags = [
    ...group("Plan", sloFlags()),
    ...traceFlags(),
    ...sessionFlags(),
    ...scenarioFlags().filter((option) => option.name() !== "horizon"),
    ...withLists(simulatorFlags()),
  ];
  const given = new GivenWords(runFlags.filter((option) => option.name() !== "duration"));
  return defineCommand<PlanFlags>({
    name: "plan",
    description: "Find the cheapest deployments that carry a trace within its SLO.",
    argument: TRACE_ARGUMENT,
    flags: [
      ...planFlags(),
      ...runFlags,
      ...group("Output", [
        formatFlag(),
        flag("--metrics-path <file>", "also write the result here, as JSON"),
        flag("--report-html <file>", "write a page that ranks and charts the plans"),
      ]),
    ],
    notes:
      "It searches the GPU, --tp, --dp, expert parallelism, instances, batch limits, routing,\n" +
      "prefill and decode pools, and KV offload. A flag that is given is held fixed. A run loops\n" +
      "the trace until it has settled; --num-sessions or --duration sets its length instead, and\n" +
      "nothing is cut.",
    examples: [
      "replay plan traces/chat.csv --session-mode closed-loop --session-rate 20 --model qwen3-32b \\",
      "  --slo-ttft 500ms --slo-itl 50ms --gpu-price H100=2.5,H200=3.5",
      "replay plan traces/single.csv --slo-ttft 300ms --hardware H100,L40S --max-gpus 4",
    ],
    async run([path], flags): Promise<void> {
      const { metricsPath, reportHtml, attainment, headroom, maxGpus } = flags;
      const [sessions, scenario] = [sessionOptionsOf(flags), scenarioOf(flags)];
      const trace = await openTrace(traceOriginOf(path, flags));
      const choices = await choicesOf(flags, trace.header);
      if (metricsPath === "-" && reportHtml === "-") {
        throw new InputError("only one output can be -; name a file");
      }
      const metrics = metricsPath === undefined
        ? undefined
        : new OutputFile(metricsPath, "--metrics-path");
      const page = reportHtml === undefined
        ? undefined
        : new OutputFile(reportHtml, "--report-html");
      const bench = new ThreadPool(trace, flags.threads ?? usualThreads(Infinity));
      let signal: StopSignal | undefined;
      const stopListening = onStopSignal((received) => {
        signal = received;
        bench.close();
      });
      const result = await plan(trace, {
        ...choices,
        ...{ sessions, scenario, attainment, headroom, maxGpus, bench, warn, note },
        slos: slosOf(flags, trace.header),
        flags: { ...choices.flags, ...given.of(flags) },
        onProgress: (runs) => showStatus(`runs so far: ${runs}`),
      }).catch((error) => {
        if (!signal) throw error;
      }).finally(stopListening);
      if (!result) {
        [metrics, page].forEach((file) => file?.discard());
        return setExitCode(EXIT[signal!]);
      }
      metrics?.write(`${JSON.stringify(withWarnings(result), null, 2)}\n`);
      metrics?.commit();
      page?.write((await import("../../search/plan/page.ts")).planPage(withWarnings(result)));
      page?.commit();
      if (metricsPath !== "-" && reportHtml !== "-") printResult(result, flags, planTable);
    },
  });
}

function planTable({ plans, unmet, message, max_gpus, load_flag }: PlanResult): string {
  const [best] = plans;
  if (!best) return `${sentence(message)}\n`;
  const byLoad = max_gpus !== null;
  const isPriced = best.cost_per_hour !== null;
  const table = textTable([
    [
      "rank",
      "deployment",
      ...byLoad ? [load_flag] : [],
      ...isPriced ? ["an hour", "a million tokens"] : [],
      `${byLoad ? "load" : "GPUs"} within error`,
      "within SLO",
      "binds",
      "choices",
    ],
    ...plans.map((plan) => [
      plan.rank,
      deploymentWords(plan),
      ...byLoad ? [plan.load] : [],
      ...isPriced ? [plan.cost_per_hour, plan.cost_per_million_tokens] : [],
      rangeWords(plan, byLoad),
      showPercent(plan.slo_attainment),
      plan.bottleneck.limit,
      choiceWords(plan),
    ]),
  ]);
  const lines = [
    ...unmet.map(({ hardware, reason }) => `${hardware}: ${reason}.`),
    sentence(message),
    ...best.vllm_args ? [`  ${best.vllm_args}`] : [],
  ];
  return `${table}\n${textTable(lines.map((line) => [line]))}`;
}
