// The report on one run, or on several laid over each other.
import type { Block, Page, Prose } from "./page/blocks.ts";
import { byRound, distributions, overTime } from "./charts.ts";
import type { ReportedRun } from "./run.ts";
import { comparison, details, headline, latencyTable } from "./tables.ts";
import { waterfall } from "./waterfall.ts";

/** As many as there are colours. */
export const MOST_RUNS = 8;

const METHOD = "Of completed requests, counted from when each was sent.";
const RECORDED = " A trace has no time for each token, so inter-token percentiles are those of " +
  "each reply's mean gap, and lower in the tail than the run's own.";

const heading = (text: string): Prose => ({ kind: "heading", text });

/**
 * The page's data; `renderPage` makes the file.
 * @param prediction Charts of the same requests, observed and simulated, if two runs have such.
 */
export function reportPage(runs: readonly ReportedRun[], prediction: readonly Block[] = []): Page {
  const [first] = runs;
  const isOne = runs.length === 1;
  const [times, rounds] = [overTime(runs), byRound(runs)];
  const hasRounds = runs.some(({ outcomes }) => outcomes.round.used);
  const hasCache = runs.some(({ outcomes }) => outcomes.cachedTokens.used);
  const reuse = [
    hasRounds && rounds.ttft,
    hasRounds && hasCache && rounds.cache,
    hasCache && times.cache,
  ]
    .filter((chart) => chart !== false);
  const blocks: Block[] = [
    isOne ? headline(first.summary) : comparison(runs),
    ...runs.flatMap((run) => cautions(run, isOne ? "" : `${run.name}: `)),
    heading("Latency"),
    {
      kind: "text",
      tone: "muted",
      text: METHOD + (runs.some((r) => r.isRecorded) ? RECORDED : ""),
    },
    ...distributions(runs),
    ...(isOne ? [latencyTable(first)] : []),
    ...prediction,
    heading("Over time"),
    ...times.load,
    ...(reuse.length > 0 ? [heading("Rounds and cache"), ...reuse] : []),
    ...runs.flatMap((run) => [
      heading(isOne ? "Requests and health" : `${run.name} (${run.about})`),
      waterfall(run.outcomes),
      ...details(run),
    ]),
  ];
  if (isOne) return { title: first.name, subtitle: first.about, blocks };
  return {
    title: `${runs.length} runs compared`,
    subtitle: runs.map((r) => r.name).join(" · "),
    blocks,
  };
}

/** What a reader must know before trusting the figures. */
function cautions({ summary }: ReportedRun, prefix: string): Prose[] {
  const unfinished = summary.still_queued + summary.still_running + summary.not_started_requests;
  return [
    ...(unfinished > 0
      ? [`${unfinished} of ${summary.total_requests} requests did not finish.`]
      : []),
    ...summary.health.filter((c) => !c.passed).map((c) => `Health check ${c.name}: ${c.note}.`),
  ].map((text) => ({ kind: "text", tone: "warn", text: prefix + text }));
}
