// What a run was set up as, for a page to state and a comparison to tell apart.
import type { Settings } from "../summary/settings.ts";
import type { TraceHeader } from "../trace/header.ts";

export type Setting = string | number | boolean | null;

/** The plain values in some blocks, named as flags are. Where two have a name, the later holds. */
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

/** All that a summary tells, of any release. A header speaks only for a run that noted no settings. */
export function settingsOf(summary: object, header?: TraceHeader): Settings {
  const { deployment, live, settings } = summary as Record<
    string,
    Record<string, unknown> | undefined
  >;
  const { type, tensor_parallel, ...server } = header?.server ?? {};
  const told = header && settings?.model === undefined &&
    {
      mode: header.mode,
      seed: header.workload_seed,
      server_type: type,
      tp: tensor_parallel,
      ...server,
    };
  return flatSettings(
    told,
    { model: live?.model, server_url: live?.servers },
    settings,
    deployment,
  );
}

/** Whether a run's latencies are the simulator's. */
export function isSimulated(settings: Settings): boolean {
  return settings.mode === "replayed" || "num-instances" in settings;
}

/** The settings in which runs differ, with each run's value; null where a run has none. */
export function differingSettings(runs: readonly Settings[]): [name: string, values: Setting[]][] {
  return [...new Set(runs.flatMap(Object.keys))]
    .map((name): [string, Setting[]] => [name, runs.map((settings) => settings[name] ?? null)])
    .filter(([, values]) => new Set(values.map(String)).size > 1);
}
