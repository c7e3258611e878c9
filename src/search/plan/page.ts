// The page of `replay plan`: the ranking, cost against latency, and the commands of each plan.
import { shellWord } from "../../model/vllm_command.ts";
import { caveatBlocks, type Facts, sentence, sloFact } from "../../report/facts.ts";
import type { Block, Cell, Chart, Series, Table } from "../../report/page/blocks.ts";
import { renderPage } from "../../report/page/page.ts";
import { limitName } from "../../report/page/run_blocks.js";
import { sloSettings } from "../../summary/settings.ts";
import {
  choiceWords,
  deploymentWords,
  paretoFront,
  type Plan,
  type PlanResult,
  rangeWords,
} from "./result.ts";

export function planPage(result: PlanResult): string {
  const { plans, profile, headroom, max_gpus: maxGpus } = result;
  const [best] = plans;
  const error = best && `, and typically ${Number((best.error * 100).toPrecision(2))} % off`;
  const load = maxGpus
    ? `the highest on ${maxGpus} GPUs`
    : best && `--${result.load_flag} ${best.load}`;
  const facts: Facts = [
    ["Model", result.model ?? "fits no GPU"],
    sloFact(sloSettings(result.slo), result.attainment),
    [
      "Load",
      `${load ?? "as given"}${
        headroom > 0 ? `, with ${Math.round(headroom * 100)} % to spare` : ""
      }`,
    ],
    [
      "Latencies",
      `simulated${profile ? ` from the profile ${profile}` : ", with no fitted profile"}${
        error ?? ""
      }`,
    ],
  ];
  const unmet = result.unmet.map(({ hardware, reason }) => `${hardware}: ${reason}`);
  const blocks: Block[] = [
    { kind: "heading", text: sentence(result.message) },
    ...best ? [ranking(result)] : [],
    ...caveatBlocks([...unmet, ...result.warnings]),
    ...best
      ? [
        chart(result, "ttft_p99_ms", "First token, p99"),
        chart(result, "e2e_mean_ms", "End to end, mean"),
      ]
      : [],
    ...plans.map((plan, at) => details(plan, at, result)),
  ];
  return renderPage({ title: "What to deploy", subtitle: result.trace, facts, blocks });
}

/** Plans go by letter, since ties share a rank. */
const letterOf = (at: number): string => at < 26 ? String.fromCharCode(65 + at) : String(at + 1);

function colorOf({ plans }: PlanResult, { hardware }: Plan): number {
  return [...new Set(plans.map((plan) => plan.hardware))].indexOf(hardware);
}

function ranking(result: PlanResult): Table {
  const { plans } = result;
  const byLoad = result.max_gpus !== null;
  const isPriced = plans[0].cost_per_hour !== null;
  const barred = (of: (plan: Plan) => number, hasBar: boolean) => (plan: Plan): Cell => ({
    value: of(plan),
    bar: hasBar ? of(plan) / Math.max(...plans.map(of)) : undefined,
  });
  const isTied = ({ rank }: Plan): boolean => plans.filter((plan) => plan.rank === rank).length > 1;
  const all: [string, ((plan: Plan, at: number) => Cell) | false][] = [
    ["Rank", (plan) => `${plan.rank}${isTied(plan) ? " (tie)" : ""}`],
    [
      "Plan",
      (plan, at) => ({
        text: `${letterOf(at)} · ${deploymentWords(plan)}`,
        color: colorOf(result, plan),
      }),
    ],
    ["Choices", (plan) => ({ text: choiceWords(plan), tone: "muted" })],
    [`--${result.load_flag}`, byLoad && barred((plan) => plan.load, true)],
    ["Cost an hour", isPriced && barred((plan) => plan.cost_per_hour!, !byLoad)],
    ["A million tokens", isPriced && ((plan) => ({ value: plan.cost_per_million_tokens }))],
    ["GPUs", !isPriced && barred((plan) => plan.gpus, !byLoad)],
    [`${byLoad ? "Load" : "GPUs"} within the error`, (plan) => rangeWords(plan, byLoad)],
    ["Within SLO", (plan) => ({ value: plan.slo_attainment, unit: "ratio" })],
    ["TTFT p99", (plan) => ({ value: plan.ttft_p99_ms, unit: "ms" })],
    ["What binds", (plan) => limitName(plan.bottleneck.limit)],
  ];
  const columns = all.flatMap(([title, cellOf]) => cellOf ? [{ title, cellOf }] : []);
  return {
    kind: "table",
    title: "Ranking",
    note: "every plan has passed a full run",
    wide: true,
    columns: columns.map(({ title }) => title),
    rows: plans.map((plan, at) => columns.map(({ cellOf }) => cellOf(plan, at))),
  };
}

function chart(result: PlanResult, key: "ttft_p99_ms" | "e2e_mean_ms", title: string): Chart {
  const { plans } = result;
  const byLoad = result.max_gpus !== null;
  const isPriced = plans[0].cost_per_hour !== null;
  const across = (plan: Plan): number => byLoad ? plan.load : plan.cost_per_hour ?? plan.gpus;
  const pointsOf = (some: readonly Plan[]): Pick<Series, "x" | "y"> => ({
    x: some.map(across),
    y: some.map((plan) => plan[key]),
  });
  const types = [...new Set(plans.map((plan) => plan.hardware))];
  return {
    kind: "chart",
    title,
    note: `against ${byLoad ? "load" : "cost"}`,
    across: 2,
    x: {
      label: byLoad ? `--${result.load_flag}` : isPriced ? "cost an hour" : "GPUs",
      whole: !byLoad && !isPriced,
      log: Math.max(...plans.map(across)) > 5 * Math.min(...plans.map(across)),
    },
    y: { unit: "ms" },
    series: [
      {
        label: "Pareto front",
        ...pointsOf(paretoFront(plans, byLoad, (plan) => plan[key]!)),
        color: "muted",
        dashed: true,
      },
      ...types.map((hardware, color): Series => (
        {
          label: hardware ?? "plans",
          ...pointsOf(plans.filter((plan) => plan.hardware === hardware)),
          style: "points",
          color,
        }
      )),
    ],
    marks: plans.map((plan, at) => ({ label: letterOf(at), x: across(plan), y: plan[key]! })),
  };
}

function details(plan: Plan, at: number, { trace }: PlanResult): Block {
  const repeat = ["replay", trace === "stdin" ? "-" : trace, ...plan.flags].map(shellWord).join(
    " ",
  );
  const commands: [string, string | null][] = [
    ["Start each prefill instance", plan.prefill_vllm_args],
    [`Start each ${plan.prefill_vllm_args ? "decode " : ""}instance`, plan.vllm_args],
    ["Repeat the passing run", repeat],
  ];
  return {
    kind: "commands",
    title: `${letterOf(at)} · ${deploymentWords(plan)}`,
    note: plan.bottleneck.advice,
    wide: true,
    commands: commands.filter((command): command is [string, string] => command[1] !== null),
  };
}
