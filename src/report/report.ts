// The report on one run, or on several laid over each other.
import type { Block, Page, Prose } from "./page/blocks.ts";
import { byRound, distributions, overTime, serverCharts } from "./charts.ts";
import { warningsOf } from "../summary/warnings.ts";
import { caveatBlocks, factsOf } from "./facts.ts";
import { bottleneckCard, breakdownCard } from "./page/run_blocks.js";
import { differingSettings, isSimulated, settingsOf } from "./settings.ts";
import type { ReportedRun } from "./run.ts";
import { comparison, details, headline, latencyTable, settingsTable } from "./tables.ts";
import { waterfall } from "./waterfall.ts";

/** As many as there are colours. */
export const MOST_RUNS = 8;

const METHOD = "Of completed requests, counted from when each was sent.";
const RECORDED = " The trace has no time for each token, so inter-token percentiles are those of " +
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
  const servers = serverCharts(runs);
  const settings = runs.map((run) => run.settings ?? settingsOf(run.summary));
  const differing = differingSettings(settings);
  const shared = Object.entries(settings[0]).filter(([name]) =>
    !differing.some(([other]) => other === name)
  );
  const facts = factsOf(
    Object.fromEntries(shared),
    settings.map(isSimulated),
    differing.map(([name]) => name),
  );
  const blocks: Block[] = [
    isOne ? headline(first.summary) : comparison(runs),
    ...runs.flatMap((run) => caveatBlocks(caveatsOf(run), isOne ? "" : `${run.name}: `)),
    ...(differing.length > 0 ? [settingsTable(runs, differing)] : []),
    ...(isOne ? causes(first) : []),
    heading("Latency"),
    {
      kind: "text",
      tone: "muted",
      text: METHOD + (runs.some((r) => r.hasOnlyMeanGaps) ? RECORDED : ""),
    },
    ...distributions(runs),
    ...(isOne ? [latencyTable(first)] : []),
    ...prediction,
    heading("Over time"),
    ...times.load,
    ...(servers.length > 0 ? [heading("In the servers"), ...servers] : []),
    ...(reuse.length > 0 ? [heading("Rounds and cache"), ...reuse] : []),
    ...runs.flatMap((run) => [
      heading(isOne ? "Requests and health" : `${run.name} (${run.about})`),
      ...(isOne ? [] : causes(run)),
      waterfall(run.outcomes),
      ...details(run),
    ]),
  ];
  if (isOne) return { title: first.name, subtitle: first.about, facts, blocks };
  return {
    title: `${runs.length} runs compared`,
    subtitle: runs.map((r) => r.name).join(" · "),
    facts,
    blocks,
  };
}

function causes({ summary }: ReportedRun): Block[] {
  return [bottleneckCard(summary.bottleneck), breakdownCard(summary.ttft_breakdown)];
}

/** What a reader must know before trusting the figures. */
function caveatsOf({ summary, outcomes, slos, caveats = [] }: ReportedRun): string[] {
  return [...caveats, ...warningsOf(summary, outcomes, slos)];
}
