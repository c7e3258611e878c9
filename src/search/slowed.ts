import type { SimulatorConfig } from "../sim/config.ts";

/** The way to the server and back is no part of its speed. */
const DELAYS = ["joinUs", "finishUs"];

/** The same deployment with every step `factor` times as long, in each of its pools. */
export function slowedConfig<Config extends SimulatorConfig>(
  config: Config,
  factor: number,
): Config {
  const slowed = (value: unknown, key: string, isLatency: boolean): unknown => {
    if (typeof value === "number") {
      if (!isLatency || !key.endsWith("Us") || DELAYS.includes(key)) return value;
      // The clock counts whole microseconds, and this one is added to it as it is.
      return key === "perOutputTokenUs" ? Math.round(value * factor) : value * factor;
    }
    if (typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return value.map((inner) => slowed(inner, key, isLatency));
    return Object.fromEntries(
      Object.entries(value).map(([name, inner]) => [
        name,
        slowed(inner, name, isLatency || name === "latency"),
      ]),
    );
  };
  return slowed(config, "", false) as Config;
}
