// Which rows of a run stand behind each of its summary's figures.
import { COMPLETED, type Outcomes } from "../../engine/outcomes.ts";
import { LATENCIES } from "../../run/watch/status.ts";
import { spreadOver, STATISTICS } from "../../summary/figures.ts";
import { FAILED } from "../../summary/session_figures.ts";
import { limitsByRow, type Slos, type Verdict, verdictOf } from "../../summary/slo.ts";
import { BLANK } from "../../trace/record.ts";
import { LATENCY_VIEWS } from "../run.ts";
import { type Doubt, doubtOfMean, doubtOfPercentile } from "./chance.ts";

export type Doubts = Record<string, Doubt | undefined>;

/** The doubt of each figure that has one, by its summary key, over some of the rows that were sent. */
export function doubtsOf(outcomes: Outcomes, rows: Int32Array, slos?: Slos): Doubts {
  const { sentUs, e2eUs, fate, generatedTokens, cachedTokens, promptTokens } = outcomes;
  const sent = rows.toSorted((a, b) => sentUs.get(a) - sentUs.get(b));
  const isCompleted = (row: number): boolean => fate.get(row) === COMPLETED;
  const hasFailed = (row: number): number => FAILED >> fate.get(row) & 1;
  const completed = sent.filter(isCompleted);
  const ended = sent.filter((row) => isCompleted(row) || hasFailed(row));

  const endUs = (row: number): number => sentUs.get(row) + e2eUs.get(row);
  const byEnd = completed.toSorted((a, b) => endUs(a) - endUs(b));
  const rate = (amountOf: (row: number) => number): Doubt | undefined =>
    doubtOfMean(byEnd, (row, at) => {
      return [amountOf(row), endUs(row) - (at > 0 ? endUs(byEnd[at - 1]) : sentUs.get(sent[0]))];
    });

  const doubts: Doubts = {
    responses_per_sec: rate(() => 1),
    tokens_per_sec: rate((row) => generatedTokens.get(row)),
    failure_rate: doubtOfMean(ended, (row) => [hasFailed(row), 1]),
    cache_hit_rate: doubtOfMean(
      completed.filter((row) => cachedTokens.get(row) !== BLANK),
      (row) => [cachedTokens.get(row), promptTokens.get(row)],
    ),
  };
  if (slos) {
    const limitsAt = limitsByRow(outcomes, slos);
    const is = (verdict: Verdict, row: number): number =>
      Number(verdictOf(limitsAt(row), outcomes, row) === verdict);
    doubts.slo_attainment = doubtOfMean(
      sent,
      (row) => [is("met", row), is("met", row) + is("missed", row)],
    );
    doubts.goodput_rps = rate((row) => is("met", row));
  }
  for (const name of LATENCIES) {
    const us = (row: number): number => LATENCY_VIEWS[name].us(outcomes, row);
    const known = completed.filter((row) => us(row) >= 0);
    const spread = spreadOver(known, us);
    const weightOf = (row: number): number => name === "itl" ? outcomes.gaps(row) : 1;
    for (const statistic of STATISTICS) {
      doubts[`${name}_${statistic}_ms`] = statistic === "mean"
        ? doubtOfMean(known, (row) => [us(row) * weightOf(row), weightOf(row)])
        : doubtOfPercentile(
          known,
          us,
          spread,
          Number(statistic.slice(1)),
          name === "itl" ? outcomes.itlUs : spread,
        );
    }
  }
  return doubts;
}

/** Whether two runs sent the same requests, so that they can be compared stretch by stretch. */
export function haveSameRequests(a: Outcomes, b: Outcomes): boolean {
  if (a.length !== b.length) return false;
  const [first, second] = [a, b].map(({ id, length }) =>
    new Int32Array(length).map((_, row) => row).sort((x, y) => id.get(x) - id.get(y))
  );
  // A server may count a prompt a few tokens otherwise.
  const unlike = first.filter((row, at) =>
    Math.abs(a.promptTokens.get(row) - b.promptTokens.get(second[at])) > 4
  );
  return unlike.length <= a.length / 10;
}
