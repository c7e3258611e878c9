// What a run was set up as, for a page to state and a comparison to tell apart.
import { SLO_METRICS, type Slos } from "../summary/slo.ts";
import type { TraceHeader } from "../trace/header.ts";

export type Setting = string | number | boolean | null;

/** By the name of a flag without its dashes, or of a summary key with dashes for underscores. */
export type Settings = Readonly<Record<string, Setting>>;

/** The plain values in some blocks. Where two have a name, the later one holds. */
export function flatSettings(...blocks: unknown[]): Settings {
  const entries = blocks.flatMap((block) =>
    typeof block === "object" ? Object.entries(block ?? {}) : []
  );
  return Object.fromEntries(
    entries.map((
      [key, value],
    ) => [key.replaceAll("_", "-"), Array.isArray(value) ? value.join(",") : value])
      .filter(([, value]) => ["string", "number", "boolean"].includes(typeof value)),
  );
}

/** All that a run's summary, its trace's header and its SLO tell. */
export function settingsOf(summary: object, header?: TraceHeader, slos?: Slos): Settings {
  const { deployment, live, settings } = summary as Record<
    string,
    Record<string, unknown> | undefined
  >;
  const { type, tensor_parallel, ...server } = header?.server ?? {};
  return flatSettings(
    {
      mode: header && (header.mode === "replayed" ? "replayed" : "real"),
      seed: header?.workload_seed,
      server_type: type,
      tp: tensor_parallel,
    },
    server,
    { model: live?.model, server_url: live?.servers },
    settings,
    deployment,
    sloSettings(slos),
  );
}

/** Whether a run's latencies are the simulator's. */
export function isSimulated(settings: Settings): boolean {
  return !("server-url" in settings) && (settings.mode ?? "replayed") === "replayed";
}

/** The SLO as its flags would give it. */
export function sloSettings(slos: Slos | undefined): Settings {
  const groups = slos ? [["", slos.all] as const, ...slos.byClass] : [];
  return Object.fromEntries(
    SLO_METRICS.map((metric) => [
      `slo-${metric}`,
      groups.filter(([, limits]) => limits[metric] !== undefined)
        .map(([name, limits]) => `${name && `${name}=`}${limits[metric]! / 1000}ms`).join(","),
    ]).filter(([, text]) => text !== ""),
  );
}

/** The settings in which runs differ, with each run's value; null where a run has none. */
export function differingSettings(runs: readonly Settings[]): [name: string, values: Setting[]][] {
  return [...new Set(runs.flatMap(Object.keys))]
    .map((name): [string, Setting[]] => [name, runs.map((settings) => settings[name] ?? null)])
    .filter(([, values]) => new Set(values.map(String)).size > 1);
}
