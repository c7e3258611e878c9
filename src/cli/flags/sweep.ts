// What a sweep searches for, and over what.
import type { Option } from "commander";
import { type Condition, parseCondition } from "../../summary/conditions.ts";
import { SEARCH_FLAGS, type SearchKind } from "../../search/sweep/job.ts";
import { DEFAULT_ATTAINMENT } from "../../search/sweep/plan.ts";
import { BadValue, parseNumber } from "../../trace/spelling.ts";
import { flag, group, repeatedFlag } from "../flag.ts";
import { oneOf, type Parser, positive, wholeIn } from "../values.ts";
import { sloFlags } from "./slo.ts";

/** Where the result of a sweep goes. */
export interface SweepOutputFlags {
  readonly format?: "json" | "table" | "csv";
  readonly metricsPath?: string;
  readonly reportHtml?: string;
}

export interface SweepFlags extends SweepOutputFlags {
  readonly search?: SearchKind;
  readonly attainment?: number;
  readonly min?: number;
  readonly max?: number;
  readonly precision?: number;
  readonly vary?: string[];
  readonly threads?: number;
  readonly checkpoint?: string;
  readonly assert?: Condition[];
}

export function sweepFlags(): Option[] {
  return group("Sweep", [
    flag(
      "--search <what>",
      "the highest rate (of sessions), concurrency or speed, or the fewest instances (default: " +
        "what a traffic flag sets, else rate; with --vary, no search)",
      oneOf(Object.keys(SEARCH_FLAGS) as SearchKind[]),
    ),
    ...sloFlags(),
    attainmentFlag(),
    flag("--min <value>", "try nothing lower", positive),
    flag("--max <value>", "try nothing higher", positive),
    flag(
      "--precision <share>",
      "stop this near the limit (default 1% simulated, 5% live)",
      shareFrom(0.0001),
    ),
    repeatedFlag(
      "--vary <flag=values>",
      "run every value of a flag, such as tp=1,2; put ; between values that hold commas",
      String,
    ),
    flag(
      "--threads <n>",
      "for simulated points (default: to suit the cores, up to 8)",
      wholeIn(1, 256),
    ),
    flag(
      "--checkpoint <file>",
      "save each point here as it ends, and resume from it (live default: a new sweep-TIME.jsonl)",
    ),
  ]);
}

export function attainmentFlag(): Option {
  return flag(
    "--attainment <share>",
    `of requests that must meet the SLO, such as 0.95 or 95% (default ${DEFAULT_ATTAINMENT})`,
    shareFrom(0.01),
  );
}

export function sweepOutputFlags(): Option[] {
  return group("Output", [
    flag(
      "--format <format>",
      "table, json or csv (default: table on a terminal, else json)",
      oneOf(["table", "json", "csv"]),
    ),
    flag("--metrics-path <file>", "also write the result here, as JSON"),
    flag("--report-html <file>", "write a page that charts latency against throughput"),
    repeatedFlag(
      "--assert <condition>",
      "exit 3 unless such as 'answer>=5' holds, in every cell",
      parseCondition,
    ),
  ]);
}

function shareFrom(least: number): Parser<number> {
  return (text) => {
    const [number, percent] = text.split(/\s*(%)\s*$/);
    const share = Number((parseNumber(number) / (percent ? 100 : 1)).toPrecision(12));
    if (share >= least && share <= 1) return share;
    throw new BadValue(`expected a share from ${least} to 1, or from ${least * 100}% to 100%`);
  };
}
