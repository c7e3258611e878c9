// Turns a candidate that passed into a plan: its price, its doubt, and the commands that go with it.
import { vllmCommand } from "../../model/vllm_command.ts";
import type { InstanceConfig, SimulatorOptions } from "../../sim/config.ts";
import { UNKNOWN_BOTTLENECK } from "../../summary/bottleneck.ts";
import { rounded } from "../../summary/figures.ts";
import type { ProfiledConfig } from "../../summary/profile_range.ts";
import { KEPT_FIGURES, type Measurement } from "../sweep/measurement.ts";
import type { Verdict } from "./judge.ts";
import type { Candidate, Lane } from "./lane.ts";
import type { Plan } from "./result.ts";
import type { Setting } from "./space.ts";
import type { LaneSearch } from "./search.ts";

export interface PlanContext {
  readonly loadFlag: string;
  readonly headroom: number;
  /** Whether the goal is the highest load. */
  readonly byLoad: boolean;
  /** The words of the flags that were given, by name. */
  readonly flags: Readonly<Record<string, readonly string[]>>;
}

const UNSETTLED = "the runs are too short against their sessions to show a steady state, so a " +
  "lasting load may need more; raise --num-sessions, or loop the trace with --session-rate";

/** Of a latency model that has never been measured against a server. */
const UNTOLD_ERROR = 0.3;

/** @param found With the verdict of its full run. */
export async function describePlan(
  lane: Lane,
  search: LaneSearch,
  found: Candidate & Verdict,
  { loadFlag, headroom, byLoad, flags: given }: PlanContext,
): Promise<{ plan: Omit<Plan, "rank">; caveats: string[] }> {
  const { hardware, prices, profile } = lane.offer;
  const { config, options, flags: choices, load, gpus } = lane.attemptOf(found)!;
  const run = found.run!;
  const { gpusEach } = found.shape;
  const error = (config as ProfiledConfig).doubt?.error ?? config.instance.facts?.error ??
    UNTOLD_ERROR;
  const [fast, slow, harder] = await Promise.all([
    search.leastIfFaster(found, error),
    search.mostIfSlower(found, error),
    search.strained(found),
  ]);
  const [hardest, easiest] = [fast, slow]
    .map((level) => level === undefined ? undefined : lane.attemptOf({ ...found, level }));
  const loadOf = (end?: { load: number }): number | null => {
    const spare = end ? Number((end.load / (1 + headroom)).toPrecision(12)) : NaN;
    return loadFlag === "concurrent-sessions" ? rounded(Math.floor(spare)) : rounded(spare);
  };
  const prefillGpus = (config.pools?.prefillers ?? 0) * (config.pools?.prefiller.facts?.gpus ?? 0);
  const priceOf = ({ facts }: InstanceConfig): number =>
    prices.get(facts?.hardware ?? hardware) ?? NaN;
  const perHour = priceOf(config.instance) * (gpus - prefillGpus) +
    (config.pools ? priceOf(config.pools.prefiller) * prefillGpus : 0);
  const repeats: Setting["flags"] = {
    ...choices,
    ...((loadFlag !== "speed" || load !== 1) && { [loadFlag]: load }),
    ...(run.rampup_seconds ? { "rampup-seconds": run.rampup_seconds } : {}),
    "num-sessions": run.num_sessions,
  };
  const words = Object.entries(repeats).map((
    [name, value],
  ) => [name, [`--${name}`, ...value === true ? [] : [String(value)]]]);
  const plan = {
    hardware: config.instance.facts?.hardware ?? hardware,
    gpus,
    tp: gpusEach / (config.instance.ranks ?? 1),
    dp: config.instance.ranks ?? 1,
    num_instances: config.instances,
    prefill: config.pools && prefillGpus > 0
      ? {
        hardware: config.pools.prefiller.facts!.hardware,
        gpus: prefillGpus,
        num_instances: config.pools.prefillers,
      }
      : null,
    choices,
    cost_per_hour: rounded(perHour),
    cost_per_million_tokens: rounded(perHour / 3600 / run.tokens_per_sec * (1 + headroom) * 1e6),
    load: loadOf({ load })!,
    error,
    gpus_low: byLoad ? gpus : hardest?.gpus ?? null,
    gpus_high: byLoad ? gpus : easiest?.gpus ?? null,
    load_low: byLoad ? loadOf(easiest) : null,
    load_high: byLoad ? loadOf(hardest) : null,
    slo_attainment: run.slo_attainment,
    ...Object.fromEntries(KEPT_FIGURES.map((key) => [key, run[key]])) as Pick<
      Measurement,
      typeof KEPT_FIGURES[number]
    >,
    bottleneck: (harder ?? run).bottleneck ?? UNKNOWN_BOTTLENECK,
    vllm_args: profile ? null : serveCommand(options, "decode"),
    prefill_vllm_args: config.pools ? serveCommand(options, "prefill") : null,
    flags: Object.values<readonly string[]>({ ...given, ...Object.fromEntries(words) }).flat(),
  };
  const caveats = [...config.instance.facts?.caveats ?? [], ...run.warnings];
  if (run.queue === "unknown" && loadFlag !== "concurrent-sessions") caveats.push(UNSETTLED);
  return { plan, caveats };
}

/** Of one instance, or of one in a pool. */
function serveCommand(
  { pools, offload, ...all }: SimulatorOptions,
  pool: "prefill" | "decode",
): string {
  const own = Object.entries(pools?.[pool] ?? {}).filter(([, value]) => value !== undefined);
  const options = {
    ...all,
    ...Object.fromEntries(own),
    ...(pool === "prefill" && { speculation: undefined }),
  };
  const bytes = offload?.bytes ?? 0;
  if (!pools) {
    return vllmCommand(options, bytes > 0 ? ["--kv-offloading-size", String(bytes / 2 ** 30)] : []);
  }
  const connector = (kv_connector: string, kv_connector_extra_config?: object): object => (
    { kv_connector, kv_role: "kv_both", kv_connector_extra_config }
  );
  const nixl = connector("NixlConnector");
  // vLLM's --kv-offloading-size would replace the pools' connector with its own.
  const connectors = [nixl, connector("OffloadingConnector", { cpu_bytes_to_use: bytes })];
  const transfer = bytes > 0 ? connector("MultiConnector", { connectors }) : nixl;
  return vllmCommand(options, ["--kv-transfer-config", JSON.stringify(transfer)]);
}

/** The GPUs that a plan needs if its router only takes turns. Null if that is no choice, or fails. */
export async function roundRobinGpus(
  lane: Lane,
  search: LaneSearch,
  found: Candidate,
): Promise<number | null> {
  const { dimensions } = lane.offer;
  const at = dimensions.findIndex(({ name }) => name === "routing");
  if (at < 0) return null;
  const picks = found.picks.with(at, dimensions[at].choices.length - 1);
  const level = await search.mostWith(found, picks);
  return level === undefined ? null : lane.attemptOf({ ...found, picks, level })!.gpus;
}
