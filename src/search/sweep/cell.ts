// Works through one cell of a sweep: a single run, or a search.
import { leastInstances } from "../../sim/fleet/options.ts";
import { liveRange, type Prober, simulatedRange } from "./doubt.ts";
import { type Job, jobAt, type SearchKind } from "./job.ts";
import { type Measurement, shortfallOf } from "./measurement.ts";
import { blankCell, type CellResult, kneeOf, NO_RANGE, type Point } from "./result.ts";
import {
  bracketOf,
  likelyValues,
  nextValue,
  type Probe,
  type SearchRange,
  tidy,
} from "./search.ts";

export interface Cell extends Pick<CellResult, "index" | "settings"> {
  readonly job: Job;
  readonly search?: SearchRange & { readonly kind: SearchKind };
}

export interface CellContext {
  readonly attainment: number;
  /** How many points of this cell to run at once. It changes the time taken, never the result. */
  readonly width: number;
  /** Whether to work out the range that an answer may lie in, which takes further points. */
  readonly findsRange?: boolean;
  /** Gives undefined once the sweep has been stopped. */
  measure(job: Job): Promise<Measurement | undefined>;
}

/** Shares of the answer that a simulated search runs too, so that the curve can be drawn. */
const CURVE_SHARES = [0.25, 0.5, 0.75, 0.9, 1.25];

export const NOUNS: Record<SearchKind, string> = {
  rate: "session rate",
  concurrency: "concurrency",
  speed: "speed",
  instances: "number of instances",
};

type Tried = Probe & { readonly point: Point };

export async function runCell(cell: Cell, context: CellContext): Promise<CellResult> {
  const { index, settings, job, search } = cell;
  if (!search) {
    const measurement = await context.measure(job);
    if (!measurement) return blankCell(cell, "stopped");
    const points = [pointOf(job, null, measurement, context.attainment)];
    return { ...blankCell(cell, "measured"), bottleneck: measurement.bottleneck ?? null, points };
  }

  const probe = proberOf(search, context);
  const known = new Map<number, Tried>();
  const tryAll = (values: number[]): Promise<unknown> =>
    Promise.all(
      values.filter((value) => !known.has(value)).map(async (value) => {
        const result = await probe(job, value);
        if (result) known.set(value, result);
      }),
    );
  // Guesses that the search never asks for stay out of this list, and so out of the result.
  const tried: Tried[] = [];
  const advance = async (): Promise<boolean> => {
    for (let value; (value = nextValue(search, tried)) !== undefined;) {
      if (!known.has(value)) await tryAll(likelyValues(search, tried, context.width));
      if (!known.has(value)) return false;
      tried.push(known.get(value)!);
    }
    return true;
  };
  let isWhole = await advance();
  const { best } = bracketOf(search, tried);
  if (isWhole && best && job.simulator && !search.lowest) {
    const values = [...new Set(CURVE_SHARES.map((share) => tidy(search, share * best.value)))]
      .filter((value) => value >= search.min && value <= search.max)
      .filter((value) => tried.every((other) => Math.abs(other.value / value - 1) > 0.05));
    await tryAll(values);
    tried.push(...values.flatMap((value) => known.get(value) ?? []));
    // Should one above the answer have passed, the search is not over.
    isWhole = await advance();
  }
  const points = tried.map(({ point }) => point).sort((a, b) => a.value! - b.value!);
  const { status, answer, message } = conclude(search, tried, isWhole, job);
  const { best: chosen, beyond } = bracketOf(search, tried);
  const range = answer === null || !context.findsRange
    ? undefined
    : job.simulator
    ? await simulatedRange(job, search, chosen!.point, beyond !== undefined, probe)
    : liveRange(search, chosen!.point, beyond?.point);
  return {
    ...{ index, settings, status, answer, ...range ?? NO_RANGE },
    knee: kneeOf(points)?.value ?? null,
    message,
    bottleneck: isWhole ? (beyond ?? chosen)!.point.bottleneck ?? null : null,
    points,
  };
}

export function pointOf(
  { slos }: Pick<Job, "slos">,
  value: number | null,
  measurement: Measurement,
  attainment: number,
): Point {
  const shortfall = slos ? shortfallOf(measurement, attainment) : null;
  return { value, passed: slos ? shortfall === null : null, shortfall, ...measurement };
}

/** Runs a job at a value of a search, and judges it. */
export function proberOf(
  search: NonNullable<Cell["search"]>,
  { measure, attainment }: Pick<CellContext, "measure" | "attainment">,
): (...args: Parameters<Prober>) => Promise<Tried | undefined> {
  return async (job, value) => {
    const at = jobAt(job, search.kind, value);
    const measurement = await measure(at);
    if (!measurement) return undefined;
    const point = pointOf(job, value, measurement, attainment);
    return { value, passed: point.passed!, idle: isIdle(at, search, point), point };
  };
}

/** Goes by the mean number of requests in flight. Light live points cost minutes and show little. */
function isIdle({ simulator }: Job, { lowest }: SearchRange, point: Point): boolean {
  if (point.queue === "growing") return false;
  // No lighter load makes a server stream.
  if (point.slo_unjudged_requests! > point.injected_requests / 2) return true;
  const inFlight = point.responses_per_sec * (point.e2e_mean_ms ?? 0) / 1000;
  // With nothing completed, only time-outs can be the load's doing.
  const busy = point.completed_requests > 0
    ? inFlight
    : point.num_sessions * point.mean_session_s / (point.duration_s || 1);
  if (!simulator) return busy < 0.25 || point.num_sessions <= 2;
  return lowest ? busy / simulator.instances < 0.25 : busy < 0.01;
}

function conclude(
  search: NonNullable<Cell["search"]>,
  tried: readonly Tried[],
  isWhole: boolean,
  { simulator }: Job,
): Pick<CellResult, "status" | "answer" | "message"> {
  const { best, beyond } = bracketOf(search, tried);
  const noun = NOUNS[search.kind];
  const at = ({ value }: Probe): string =>
    search.lowest ? `on ${value} instances` : `at a ${noun} of ${value}`;
  const failure = beyond && `at ${beyond.value}, ${beyond.point.shortfall}`;
  if (!isWhole) {
    const found = [best && `the SLO holds ${at(best)}`, failure].filter(Boolean);
    return { status: "stopped", answer: null, message: ["stopped early", ...found].join("; ") };
  }
  if (!best) {
    const subject = search.lowest ? noun : "load";
    const even = `even ${at(beyond!)}, ${beyond!.point.shortfall}`;
    return { status: "none", answer: null, message: `no ${subject} meets the SLO: ${even}` };
  }
  if (!beyond && !(search.lowest && best.value === leastInstances(simulator!))) {
    const message = `the SLO still holds ${at(best)}, where the search's range ` +
      `ends; the real limit lies beyond it`;
    return { status: "at_limit", answer: best.value, message };
  }
  const claim = `the ${search.lowest ? "lowest" : "highest"} ${noun} that meets the SLO is ` +
    best.value;
  return { status: "found", answer: best.value, message: failure ? `${claim}; ${failure}` : claim };
}
