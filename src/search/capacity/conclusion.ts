// The answer as it is given: the simulator's, held to what the live runs showed.
import type { Warn } from "../../errors.ts";
import { type Bottleneck, UNKNOWN_BOTTLENECK } from "../../summary/bottleneck.ts";
import { NOUNS } from "../sweep/cell.ts";
import { chanceOf } from "../sweep/doubt.ts";
import { type CellResult, chosenPoint } from "../sweep/result.ts";
import { tidy } from "../sweep/search.ts";
import type { Question } from "./question.ts";
import type { CapacityResult } from "./result.ts";
import { BELOW_ROUT, isRout, LOADED_LENGTHS, type Trials } from "./trials.ts";

export interface Evidence {
  /** The search in the simulator. */
  readonly cell: CellResult;
  /** Its answer, or less where the live runs allow no more. 0 if there is none. */
  readonly value: number;
  /** Whether there are live runs at that value and above it, and they agree. */
  readonly isProven: boolean;
  readonly isStopped: boolean;
  readonly trials: Trials;
  readonly question: Question;
}

type Conclusion = Pick<
  CapacityResult,
  | "status"
  | "answer"
  | "low"
  | "high"
  | "confirmed"
  | "bottleneck"
  | "assumed"
  | "message"
  | "points"
>;

/** How much wider the range of an answer is that live runs did not bear out. */
const UNPROVEN = 1.1;

/** @param evidence Undefined if the search was stopped before it had any. */
export function conclude(evidence: Evidence | undefined, warn: Warn = () => {}): Conclusion {
  const nothing = { answer: null, low: null, high: null, confirmed: false, assumed: [] };
  if (!evidence) {
    const message = "stopped before the server had been probed";
    return { status: "stopped", ...nothing, bottleneck: UNKNOWN_BOTTLENECK, message, points: [] };
  }
  const { cell, value, isStopped, trials, question: { search } } = evidence;
  const { points, assumed } = cell;
  if (value === 0) {
    const message = cell.status === "none" ? cell.message : "the server refuses even a light load";
    // Requests that the server cannot take at all fail at any load, and are then the cause.
    const [lightest] = points;
    const hasFailures = lightest?.completed_requests < lightest?.injected_requests;
    [message, ...hasFailures ? lightest.warnings.slice(0, 1) : []].forEach((text) => warn(text));
    const bottleneck = cell.bottleneck ?? UNKNOWN_BOTTLENECK;
    return { status: isStopped ? "stopped" : "none", ...nothing, bottleneck, message, points };
  }

  const runs = trials.all.map(({ point }) => point);
  const passes = runs.filter(({ passed }) => passed);
  // A load that failed outright bounds the answer, unless a higher one has passed.
  const routs = runs.filter((run) => isRout(run) && passes.every((to) => to.value! < run.value!));
  const under = (load: number): number =>
    Math.max(
      search.min,
      search.whole ? Math.floor(load * BELOW_ROUT) : tidy(search, load * BELOW_ROUT),
    );
  const answer = Math.min(
    value,
    ...routs.filter((run) => run.value! <= value).map((run) => under(run.value!)),
  );
  const sessionS = chosenPoint(cell)!.mean_session_s;
  const isLoaded = runs.some(({ window_s }) => window_s >= LOADED_LENGTHS * sessionS);
  const confirmed = evidence.isProven && answer === value && isLoaded;
  const widening = confirmed ? 1 : UNPROVEN;
  const refusal = value < cell.answer! ? trials.refused.at(-1) : undefined;
  const bounds = [...routs, ...trials.refused.map(({ point }) => point)]
    .map((run) => run.value! * chanceOf(run));
  const high = Math.min(cell.high === null ? Infinity : cell.high * widening, ...bounds);
  // Errors may have nothing to do with the load, so only a run without them shows that less will do.
  const low = refusal
    ? Math.min(answer, Math.max(0, ...passes.map((run) => run.value! / chanceOf(run))))
    : Math.min(answer, cell.low! * answer / cell.answer! / widening);
  const surprises = passes.filter((run) => !run.agrees).map((run) => run.value!);
  const status = isStopped
    ? "stopped"
    : answer < cell.answer!
    ? "found"
    : cell.status as "found" | "at_limit";

  const noun = NOUNS[search.kind];
  const claim = status === "at_limit"
    ? `the SLO still holds at a ${noun} of ${answer}, where --max ends the search`
    : `the highest ${noun} that meets the SLO is ${answer}`;
  const cause = isStopped
    ? "the search was stopped first"
    : runs.length > 0 && !isLoaded
    ? `sessions last ${Number(sessionS.toPrecision(2))} s, so the live runs were too short to ` +
      "bring the server to its load; raise --budget"
    : "the budget ran out before live runs bore it out; raise --budget";
  if (status === "at_limit") warn(claim);
  if (!confirmed) warn(`the answer is not confirmed: ${cause}`);
  if (refusal) {
    const share = Math.round(refusal.failedShare * 100);
    warn(
      `at ${refusal.point.value}, ${share} % of requests failed (${refusal.cause}), so the search backed off`,
    );
  }
  if (!refusal) cell.doubts.forEach((doubt) => warn(doubt));
  // The answer rests on the run nearest to it. Those above are meant to strain everything.
  const nearest = runs.filter((run) => run.value! <= answer * UNPROVEN).at(-1);
  for (const warning of nearest?.warnings ?? []) warn(`at ${nearest!.value}: ${warning}`);
  return {
    status,
    answer,
    low: tidy(search, low),
    high: high === Infinity ? null : Math.max(answer, tidy(search, high), ...surprises),
    confirmed,
    bottleneck: outsideLimit(evidence, refusal?.cause) ?? cell.bottleneck ?? UNKNOWN_BOTTLENECK,
    assumed: refusal ? [] : assumed,
    message: `${claim}, ${confirmed ? "as live runs confirm" : "but it is not confirmed"}`,
    points,
  };
}

/** A limit that lies before the engines, which the simulator knows nothing of. */
function outsideLimit({ trials, value }: Evidence, refusal?: string): Bottleneck | undefined {
  if (refusal !== undefined) {
    const advice = `Requests failed (${refusal}) before the engines were full; raise the limits ` +
      "of the gateway or of the server's queue.";
    return { limit: "gateway", advice };
  }
  return trials.all.filter(({ point }) => point.value! <= value * UNPROVEN)
    .map(({ point }) => point.bottleneck).findLast((cause) => cause?.limit === "client");
}
