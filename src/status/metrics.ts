// A run's status under Prometheus's names and units.
import type { PipelineStats } from "../pipeline/pipeline.ts";
import type { Metric, MetricSample } from "../http/prometheus.ts";
import { LATENCIES, type Latency, PHASES, type Status } from "../run/watch/status.ts";

const LATENCY_HELP = {
  ttft: "Time to first token",
  itl: "Mean time between a reply's tokens",
  e2e: "Time to last token",
};

function metric(name: string, help: string, samples: Metric["samples"]): Metric {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return { name: `replay_${name}`, type, help, samples };
}

function labelled(label: string, values: [string, number][]): MetricSample[] {
  return values.map(([text, value]) => ({ labels: { [label]: text }, value }));
}

function latency(status: Status, name: Latency): Metric {
  const quantiles = ([50, 90, 99] as const).map((percent) => ({
    labels: { quantile: percent / 100 },
    value: (status.recent[`${name}_p${percent}_ms`] ?? NaN) / 1000,
  }));
  const count = status.completed_requests;
  const sumS = (status[`${name}_mean_ms`] ?? (count > 0 ? NaN : 0)) * count / 1000;
  const totals = [{ suffix: "_sum", value: sumS }, { suffix: "_count", value: count }];
  return {
    name: `replay_${name}_seconds`,
    type: "summary",
    help: `${LATENCY_HELP[name]}; quantiles cover the last few seconds.`,
    // Tokens, not requests, weigh in the mean of itl, so no sum can be had from it.
    samples: name === "itl" ? quantiles : [...quantiles, ...totals],
  };
}

/** Everything that `/metrics` serves. */
export function statusMetrics(status: Status, { nodes, edges }: PipelineStats): Metric[] {
  const outcomes = labelled("outcome", [
    ["completed", status.completed_requests],
    ["failed", status.failed_requests],
    ["timed_out", status.timed_out_requests],
    ["dropped", status.dropped_unservable],
    ["cancelled", status.cancelled_requests],
  ]);
  const phases = labelled("phase", PHASES.map((phase) => [phase, Number(phase === status.phase)]));
  const failing = labelled("check", status.health.map((c) => [c.name, Number(!c.passed)]));
  const perEdge = (key: "depth" | "dropped" | "blocked"): MetricSample[] =>
    labelled("edge", edges.map((edge) => [edge.id, edge[key]]));
  const nodeErrors = labelled("node", nodes.map((node) => [node.name, node.errors]));
  return [
    metric("requests_total", "Requests that have ended.", outcomes),
    metric("input_tokens_total", "Prompt tokens of completed requests.", status.total_input_tokens),
    metric("output_tokens_total", "Tokens of completed replies.", status.total_output_tokens),
    metric("in_flight_requests", "Requests sent and not ended.", status.recent.in_flight_requests),
    metric("active_sessions", "Sessions begun and not ended.", status.recent.active_sessions),
    ...LATENCIES.map((name) => latency(status, name)),
    metric("cache_hit_ratio", "Prompt tokens served from cache.", status.cache_hit_rate ?? NaN),
    metric("slo_attainment_ratio", "Requests within their SLO.", status.slo_attainment ?? NaN),
    metric("progress_ratio", "The share of the run that is done.", status.progress.fraction ?? NaN),
    metric("phase", "1 for the phase that the run is in.", phases),
    metric("load", "The load that is asked for.", labelled("setting", Object.entries(status.load))),
    metric("health_failing", "1 for a health check that fails.", failing),
    metric("pipeline_depth", "Messages waiting on an edge.", perEdge("depth")),
    metric("pipeline_dropped_total", "Messages that a full edge dropped.", perEdge("dropped")),
    metric("pipeline_blocked_total", "Times that a full edge blocked.", perEdge("blocked")),
    metric("pipeline_errors_total", "Exceptions in a node.", nodeErrors),
  ];
}
