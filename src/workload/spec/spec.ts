// Turns one of BLIS's workload specs into clients to generate from.
import type { Warn } from "../../errors.ts";
import type { YamlFile, YamlPath } from "../../trace/yaml_file.ts";
import type { Client, ClientsOptions } from "../clients.ts";
import type { Window } from "../starts.ts";
import { distributionOf, gapsOf } from "./distributions.ts";
import { stagedClients } from "./inference_perf.ts";
import { type Source, SPEC, type SpecWindow } from "./schema.ts";
import { hasOwnTraffic, joined, weightDuring, windowsOf } from "./windows.ts";

/** A spec as plain data. Its limits and its seed give way to flags. */
export type WorkloadSpec = Omit<ClientsOptions, "seed"> & { readonly seed?: number };

/** A client or a cohort, with its place in the file. */
interface Entry {
  readonly source: Source;
  readonly path: YamlPath;
  readonly fraction: number;
  readonly windows: readonly SpecWindow[];
}

const DEFAULT_PREFIX_TOKENS = 50;
const VERSION_1_CLASSES: Record<string, string> = { realtime: "critical", interactive: "standard" };
const POISSON = { process: "poisson", cv: 1 } as const;

export function parseSpec(file: YamlFile, warn: Warn = () => {}): WorkloadSpec {
  const spec = file.check(SPEC);
  const entries = (["clients", "cohorts"] as const).flatMap((key) =>
    spec[key].map((source: Source, at): Entry => (
      { source, path: [key, at], fraction: source.rate_fraction, windows: windowsOf(source) }
    ))
  );
  if ((entries.length > 0) === (spec.inference_perf !== undefined)) {
    throw file.error([], "expected either clients and cohorts, or inference_perf; give one");
  }
  for (const entry of entries) check(entry, entries, spec.aggregate_rate, file);
  const remote = entries.find(({ source }) =>
    source.network?.rtt_ms || source.network?.bandwidth_mbps
  );
  if (remote) {
    const mostMs = Math.max(...entries.map(({ source }) => source.network?.rtt_ms ?? 0));
    warn(
      `${file.place([...remote.path, "network"])}: network delays (up to ${mostMs} ms a round ` +
        "trip) are not added to latencies, as in BLIS; take them off your SLO",
    );
  }
  const { seed, num_requests, horizon, goodput_slo_targets } = spec;
  return {
    clients: spec.inference_perf
      ? stagedClients(spec.inference_perf, file)
      : entries.map((entry) => clientOf(entry, entries, spec.aggregate_rate, file)),
    seed,
    requests: num_requests || undefined,
    horizonUs: horizon || undefined,
    ...(goodput_slo_targets && { header: { goodput_slo_targets } }),
  };
}

/** Refuses keys that cannot work together, or that would have no effect. */
function check(entry: Entry, all: readonly Entry[], rate: number, file: YamlFile): void {
  const { source, path, fraction, windows } = entry;
  const refuse = (key: string, fault: string): never => {
    throw file.error([...path, key], fault);
  };
  if (source.prefix_sharing === "per_member" && source.prefix_group === "") {
    refuse("prefix_sharing", "per_member needs a prefix_group; add one");
  }
  if (source.concurrency) {
    if (fraction > 0) refuse("rate_fraction", "users under concurrency have no rate; keep one");
    if (source.lifecycle) refuse("lifecycle", "users under concurrency never pause; keep one");
    if (all.some((other) => other.source.reasoning?.multi_turn)) {
      refuse("concurrency", "it cannot be mixed with multi_turn clients; use two specs");
    }
    return;
  }
  if (source.think_time_us) {
    refuse("think_time_us", "this needs concurrency; for chats, put it under multi_turn");
  }
  if (windows.length > 0 && windows.every(({ trace_rate }) => trace_rate !== undefined)) return;
  if (rate === 0) {
    const remedy = "expected a number above 0, unless every window has its own trace_rate";
    throw file.error(["aggregate_rate"], remedy);
  }
  if (fraction === 0) refuse("rate_fraction", "expected a number above 0");
}

function clientOf(entry: Entry, all: readonly Entry[], rate: number, file: YamlFile): Client {
  const { source, path, fraction, windows } = entry;
  const { prefix_group: group, population: copies, concurrency: users } = source;
  const { multi_turn: turns, reason_ratio_distribution: ratio } = source.reasoning ?? {};
  const prefixOwner = all.find((other) => other.source.prefix_group === group)!.source;
  const isCounted = windows.length > 0 && all.some((other) => other.windows.some(hasOwnTraffic));
  const meanGapUs = users || isCounted
    ? 1e6
    : 1e6 * weightDuring(all, windows) / fraction / rate * (copies ?? 1);
  return {
    fields: {
      clientId: source.id,
      tenantId: source.tenant_id,
      sloClass: VERSION_1_CLASSES[source.slo_class] ?? source.slo_class,
      model: source.model,
      prefixGroup: group,
      prefixTokens: group === ""
        ? 0
        : source.prefix_length || prefixOwner.prefix_length || DEFAULT_PREFIX_TOKENS,
      streaming: Number(source.streaming),
      sloTargetUs: source.slo_target_us,
    },
    gaps: gapsOf(source.arrival ?? POISSON, meanGapUs, file, [...path, "arrival"]),
    promptTokens: distributionOf(source.input_distribution, file, [...path, "input_distribution"]),
    outputTokens: distributionOf(source.output_distribution, file, [
      ...path,
      "output_distribution",
    ]),
    reasonPercent: ratio &&
      distributionOf(ratio, file, [...path, "reasoning", "reason_ratio_distribution"]),
    timeoutUs: source.timeout,
    rounds: turns?.max_rounds ?? 1,
    thinkTimeUs: turns?.think_time_us ?? source.think_time_us ?? 0,
    accumulates: turns?.context_growth === "accumulate",
    singleSession: turns?.single_session ?? false,
    ...(turns && !source.closed_loop && { openLoop: true }),
    ...(users && { users }),
    ...(copies && { copies, ownPrefix: source.prefix_sharing === "per_member" }),
    ...(windows.length > 0 && {
      windows: isCounted
        ? countedWindows(entry, all, rate, file)
        : joined(windows).map((span) => ({ startUs: span.start_us, endUs: span.end_us })),
    }),
  };
}

/** Without an aggregate rate, a window's `trace_rate` is its rate; with one, it is a weight. */
function countedWindows(
  entry: Entry,
  all: readonly Entry[],
  rate: number,
  file: YamlFile,
): Window[] {
  return entry.windows.map((window, at) => {
    const { start_us: startUs, end_us: endUs, trace_rate: weight = entry.fraction, arrival } =
      window;
    const { input_distribution: input, output_distribution: output } = window;
    const path = (key: string): YamlPath => [...entry.path, "lifecycle", "windows", at, key];
    const perSecond = rate === 0 ? weight : rate * weight / (weightDuring(all, [window]) || 1);
    return {
      startUs,
      endUs,
      sessions: perSecond * (endUs - startUs) / 1e6,
      ...(arrival && { gaps: gapsOf(arrival, 1e6, file, path("arrival")) }),
      ...(input && { promptTokens: distributionOf(input, file, path("input_distribution")) }),
      ...(output && { outputTokens: distributionOf(output, file, path("output_distribution")) }),
    };
  });
}
