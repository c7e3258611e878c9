// What a trace's rows cannot tell of the run that wrote them. Its header notes this, as `run`.
import * as v from "valibot";
import type { GaugeSample } from "../engine/gauges.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import type { TraceHeader } from "../trace/header.ts";
import { rounded } from "./figures.ts";
import { requestCounts, ROW_CHECKS, type Summary } from "./summary.ts";

const count = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 50));
const gauge = v.nullable(v.number());

const ENDING = v.object({
  rows: count,
  stop_reason: v.optional(v.nullable(v.string()), null),
  /** Of sessions that never started, which have no rows. */
  unstarted_requests: v.optional(count, 0),
  unstarted_sessions: v.optional(count, 0),
  /** A fixed number of sessions bounded the queue. */
  bounded: v.optional(v.boolean(), false),
  /** The gaps between tokens, each with its count, to within 1 %. */
  gaps_us: v.optional(v.array(v.tuple([v.number(), count]))),
  /** Time, waiting, running, share of the KV cache in use, preemptions. */
  gauges: v.optional(v.array(v.tuple([v.number(), gauge, gauge, gauge, gauge])), []),
  health: v.optional(
    v.array(v.looseObject({ name: v.string(), passed: v.boolean(), note: v.optional(v.string()) })),
    [],
  ),
  /** Keys of the summary. */
  figures: v.optional(v.record(v.string(), v.unknown()), {}),
});

export type Ending = v.InferOutput<typeof ENDING>;

const KEPT_NUMBERS = ["preemption_count", "scheduling_delay_p99_ms", "cache_hit_rate"];
/** Rows give these again, or they are about the client and not the figures. */
const UNKEPT_BLOCKS = [
  "failures",
  "per_class",
  "per_tenant",
  "sessions",
  "health",
  "engine",
  "live",
];

/** @param rows How many the trace has. */
export function endingOf(
  rows: number,
  outcomes: Outcomes,
  summary: Summary,
  gauges: readonly GaugeSample[],
): Ending {
  const isKept = ([key, value]: [string, unknown]): boolean =>
    KEPT_NUMBERS.includes(key) ||
    (typeof value === "object" && value !== null && !UNKEPT_BLOCKS.includes(key));
  return {
    rows,
    stop_reason: summary.stop_reason,
    unstarted_requests: requestCounts(outcomes).total_requests - outcomes.length,
    unstarted_sessions: outcomes.unstartedSessions,
    bounded: outcomes.isBounded,
    gaps_us: outcomes.itlUs.coarsened(0.01).map(([us, count]) => [rounded(us, 3)!, count]),
    gauges: gauges.map(({ timeUs, waiting, running, kvUsage, preemptions }) => {
      return [timeUs, waiting, running, rounded(kvUsage ?? NaN, 3), preemptions];
    }),
    health: summary.health.filter(({ name }) => !ROW_CHECKS.includes(name)),
    figures: Object.fromEntries(Object.entries(summary).filter(isKept)),
  };
}

/** Undefined if the trace is not a run's, or its run did not finish. */
export function endingIn({ notes }: TraceHeader): Ending | undefined {
  const parsed = v.safeParse(ENDING, notes?.run ?? firstForm(notes?.shard));
  return parsed.success ? parsed.output : undefined;
}

export function gaugesIn({ gauges }: Ending): GaugeSample[] {
  return gauges.map(([timeUs, waiting, running, kvUsage, preemptions]) => {
    return { timeUs, waiting, running, kvUsage, preemptions };
  });
}

/** The first release noted a part of this, for shards alone, with failed checks as `name: note`. */
function firstForm(shard: unknown): unknown {
  const parsed = v.safeParse(v.looseObject({ faults: v.array(v.string()) }), shard);
  if (!parsed.success) return undefined;
  const health = parsed.output.faults.map((fault) => {
    const [name, note] = fault.split(/: (.*)/s);
    return { name, passed: false, note };
  });
  return { ...parsed.output, health };
}
