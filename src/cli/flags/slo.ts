// Latency targets.
import type { Option } from "commander";
import { SLO_METRICS, type SloLimits, type Slos } from "../../summary/slo.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { flag } from "../flag.ts";
import { durationUs, pairsOf } from "../values.ts";

/** Microseconds by class; "" stands for every class. */
type Targets = [sloClass: string, us: number][];

export interface SloFlags {
  readonly sloTtft?: Targets;
  readonly sloItl?: Targets;
  readonly sloE2e?: Targets;
}

export function sloFlags(): Option[] {
  return [
    flag("--slo-ttft <time>", "500ms, or by class: critical=100ms,standard=1s", parseTargets),
    flag("--slo-itl <time>", "likewise, for a request's mean gap between tokens", parseTargets),
    flag("--slo-e2e <time>", "likewise, end to end", parseTargets),
  ];
}

/** The header's targets, with each flag in place of its metric. Undefined if there are none. */
export function slosOf(flags: SloFlags, header?: TraceHeader): Slos | undefined {
  const given = { ttft: flags.sloTtft, itl: flags.sloItl, e2e: flags.sloE2e };
  const recorded = Object.entries(header?.goodput_slo_targets ?? {});
  const limits = new Map<string, SloLimits>();
  for (const metric of SLO_METRICS) {
    const inHeader = recorded.map(([name, targets]): Targets[number] => {
      return [name.toLowerCase(), (targets[`${metric}_ms`] ?? 0) * 1000];
    }).filter(([, us]) => us > 0);
    const isForAll = given[metric]?.some(([name]) => name === "");
    for (const [name, us] of [...(isForAll ? [] : inHeader), ...given[metric] ?? []]) {
      limits.set(name, { ...limits.get(name), [metric]: us });
    }
  }
  if (limits.size === 0) return undefined;
  return { all: limits.get("") ?? {}, byClass: [...limits].filter(([name]) => name !== "") };
}

function parseTargets(text: string): Targets {
  if (!text.includes("=")) return [["", durationUs()(text)]];
  return pairsOf(text, "=").map(([name, time]) => [name, durationUs()(time)]);
}
