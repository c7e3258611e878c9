// What a run was asked to do, by the names of its flags, so that two runs can be told apart.
import type { Scenario } from "../engine/scenario.ts";
import type { Workload } from "../workload/workload.ts";
import { SLO_METRICS, type Slos } from "./slo.ts";

export type Settings = Readonly<Record<string, string | number | boolean | undefined>>;

/** They hold no secret and no path, and are the same however the flags were spelled. */
export function scenarioSettings({ options, closedLoop }: Workload, scenario: Scenario): Settings {
  const { traffic, horizonUs, timeoutUs } = scenario;
  const ifClosed = (us?: number): string | undefined => closedLoop && us ? timeText(us) : undefined;
  return {
    "session-mode": closedLoop ? "closed-loop" : "fixed",
    "think-time": ifClosed(options.thinkTimeUs),
    "think-time-dist": closedLoop ? JSON.stringify(options.thinkTimeDist) : undefined,
    "max-think-time": ifClosed(options.maxThinkTimeUs),
    ...(traffic.kind === "recorded" && { speed: traffic.speed }),
    ...(traffic.kind === "rate" && { "session-rate": traffic.rate, arrival: traffic.arrival.kind }),
    ...(traffic.kind === "concurrent" && { "concurrent-sessions": traffic.sessions }),
    "num-sessions": scenario.numSessions,
    [scenario.endless ? "duration" : "horizon"]: horizonUs && timeText(horizonUs),
    timeout: timeoutUs && timeText(timeoutUs),
    "warmup-requests": scenario.warmUpRequests || undefined,
    seed: scenario.seed,
  };
}

export function sloSettings(slos?: Slos): Settings {
  return Object.fromEntries(SLO_METRICS.flatMap((metric) => {
    const limits = [["", slos?.all] as const, ...slos?.byClass ?? []].flatMap(([name, limits]) => {
      const us = limits?.[metric];
      return us === undefined ? [] : [`${name && `${name}=`}${timeText(us)}`];
    });
    return limits.length > 0 ? [[`slo-${metric}`, limits.join(",")]] : [];
  }));
}

export function withoutSlos(settings: Settings = {}): Settings {
  return Object.fromEntries(Object.entries(settings).filter(([key]) => !key.startsWith("slo-")));
}

export function givenSettings(settings: Settings): Settings {
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

export function timeText(us: number): string {
  return us % 1e6 === 0 ? `${us / 1e6}s` : `${us / 1000}ms`;
}
