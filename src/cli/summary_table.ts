// A summary for a person at a terminal.
import { STATISTICS } from "../summary/figures.ts";
import type { FleetFigures } from "../summary/fleet_figures.ts";
import type { GroupFigures } from "../summary/groups.ts";
import type { Summary } from "../summary/summary.ts";
import { type Cell, showNumber, showPercent, textTable } from "./text_table.ts";

/** Further groups are in the JSON. */
const MOST_GROUPS = 12;

export function summaryTable(summary: Summary): string {
  const blocks = [
    headline(summary),
    latencies(summary),
    groups("class", summary.per_class),
    groups("tenant", summary.per_tenant),
  ];
  return blocks.filter((rows) => rows.length > 0).map(textTable).join("\n");
}

function headline(summary: Summary): Cell[][] {
  const { sessions, health, bottleneck } = summary;
  const { slo_attainment: attainment, slo_undecided_requests: undecided } = summary;
  const parts = Object.entries(summary.ttft_breakdown).filter(([, ms]) => ms)
    .map(([key, ms]) => `${showNumber(ms)} ms ${key.replace("_ms", "")}`);
  const failed = health.filter((check) => !check.passed).map((check) => check.name);
  const rows: (Cell[] | false)[] = [
    ...fleet(summary),
    [
      "Requests",
      tally(summary.total_requests, {
        "completed": summary.completed_requests,
        "failed": summary.failed_requests,
        "timed out": summary.timed_out_requests,
        "dropped": summary.dropped_unservable,
        "cancelled": summary.cancelled_requests,
        "still queued": summary.still_queued,
        "still running": summary.still_running,
        "not started": summary.not_started_requests,
      }) + (summary.warm_up_requests > 0
        ? `; ${showNumber(summary.warm_up_requests)} more were the warm-up`
        : ""),
    ],
    ...Object.entries(summary.failures).map((
      [cause, count],
    ) => ["", `${showNumber(count)} × ${cause}`]),
    sessions.total > 0 && [
      "Sessions",
      tally(sessions.total, {
        completed: sessions.completed,
        cancelled: sessions.cancelled,
        interrupted: sessions.interrupted,
      }) +
      (sessions.with_failures > 0 ? `; ${showNumber(sessions.with_failures)} had a failure` : ""),
    ],
    ["Duration", `${showNumber(summary.duration_s)} s`],
    [
      "Throughput",
      `${showNumber(summary.responses_per_sec)} requests/s, ` +
      `${showNumber(summary.tokens_per_sec)} output tokens/s`,
    ],
    [
      "Tokens",
      `${showNumber(summary.total_input_tokens)} in, ${
        showNumber(summary.total_output_tokens)
      } out`,
    ],
    ["Cache hits", showPercent(summary.cache_hit_rate)],
    summary.preemption_count !== null && ["Preemptions", showNumber(summary.preemption_count)],
    attainment !== undefined &&
    [
      "Within SLO",
      `${showPercent(attainment)}, ${showNumber(summary.goodput_rps)} requests/s` +
      (undecided ? `; ${showNumber(undecided)} undecided` : ""),
    ],
    bottleneck.limit !== "unknown" && ["Bottleneck", `${bottleneck.limit}. ${bottleneck.advice}`],
    parts.length > 0 && ["Mean TTFT", parts.join(", ")],
    health.length > 0 && ["Health", failed.length > 0 ? `FAILED: ${failed.join(", ")}` : "ok"],
  ];
  return rows.filter((row) => row !== false);
}

/** What was simulated, and what its parts did. */
function fleet(figures: Summary & Partial<FleetFigures>): Cell[][] {
  const { deployment: on, pools, offload, speculation, gateway } = figures;
  const rows = [
    on &&
    [
      "Deployment",
      `${on.model}, ${on.num_instances} ${on.num_instances === 1 ? "instance" : "instances"}` +
      (on.gpus && on.hardware ? ` on ${on.gpus} × ${on.hardware}` : "") +
      (on.kv_cache_tokens ? `, ${showNumber(on.kv_cache_tokens)} KV tokens each` : ""),
    ],
    pools &&
    [
      "Pools",
      `prefill ${showPercent(pools.prefill.utilization)} busy, decode ${
        showPercent(pools.decode.utilization)
      }; ${showNumber(pools.transfers)} transfers of ${showNumber(pools.transfer_mean_ms)} ms`,
    ],
    offload &&
    [
      "Offload",
      `hits ${showPercent(offload.gpu_hit_rate)} on the GPU, ${
        showPercent(offload.cpu_hit_rate)
      } in CPU memory`,
    ],
    speculation && ["Speculation", `${showNumber(speculation.acceptance_length)} tokens a step`],
    gateway &&
    [
      "Gateway",
      `${showNumber(gateway.rejected)} rejected; a wait of ${showNumber(gateway.queue_mean_ms)} ms`,
    ],
  ];
  return rows.filter((row) => row !== undefined);
}

function tally(total: number, counts: Record<string, number>): string {
  const parts = Object.entries(counts).filter(([name, count]) => count > 0 || name === "completed")
    .map(([name, count]) => `${showNumber(count)} ${name}`);
  return `${showNumber(total)}: ${parts.join(", ")}`;
}

function latencies(summary: Summary): Cell[][] {
  const row = (label: string, figures: object, name: string): Cell[] => [
    label,
    ...STATISTICS.map((statistic) => (figures as Record<string, Cell>)[`${name}_${statistic}_ms`]),
  ];
  const { sessions } = summary;
  const hasRounds = sessions.later_round_ttft_mean_ms !== null;
  return [
    ["Latency (ms)", ...STATISTICS],
    row("First token", summary, "ttft"),
    ...(hasRounds ? [row("  first round", sessions, "first_round_ttft")] : []),
    ...(hasRounds ? [row("  later rounds", sessions, "later_round_ttft")] : []),
    ...(summary.paused_mean_ms ? [row("  paused", summary, "paused")] : []),
    row("Between tokens", summary, "itl"),
    row("End to end", summary, "e2e"),
    ...(hasRounds ? [row("Whole session", sessions, "duration")] : []),
  ];
}

function groups(kind: string, figures: Record<string, GroupFigures> = {}): Cell[][] {
  const entries = Object.entries(figures);
  if (entries.length < 2) return [];
  return [
    [`By ${kind}`, "requests", "completed", "TTFT p99", "E2E p99", "within SLO"],
    ...entries.slice(0, MOST_GROUPS).map(([name, group]) => [
      name,
      group.total_requests,
      group.completed_requests,
      group.ttft_p99_ms,
      group.e2e_p99_ms,
      showPercent(group.slo_attainment),
    ]),
    ...(entries.length > MOST_GROUPS ? [[`and ${entries.length - MOST_GROUPS} more`]] : []),
  ];
}
