// The loads and lengths that a profile has seen, and whether a run strays far from them.
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import type { Doubt, Seen } from "../model/profile.ts";
import { rowsWhere, type Spread, spreadOver } from "./figures.ts";

export type ProfiledConfig = SimulatorConfig & { readonly doubt?: Doubt };

/** How many times the most that was seen counts as far beyond it. */
const FAR_ABOVE = { requests_per_sec: 3, mean_in_flight: 5, prompt_tokens: 2, output_tokens: 4 };
const FAR_BELOW = 8;

const WORDS: Record<keyof Seen, string> = {
  requests_per_sec: "requests a second an instance",
  mean_in_flight: "requests in flight an instance",
  prompt_tokens: "tokens in a prompt",
  output_tokens: "tokens in a reply",
};

interface Demand {
  readonly requestsPerSec: number;
  readonly meanInFlight: number;
  readonly prompts: Spread;
  readonly replies: Spread;
}

export function seenIn(runs: readonly Outcomes[], instances: number): Seen {
  const demands = runs.map((outcomes) => demandOf(outcomes, instances))
    .filter(({ prompts }) => prompts.count > 0);
  const span = (valuesOf: (demand: Demand) => number[]): { min: number; max: number } => {
    const values = demands.flatMap(valuesOf);
    return { min: Math.min(...values), max: Math.max(...values) };
  };
  return {
    requests_per_sec: span(({ requestsPerSec }) => [brief(requestsPerSec)]),
    mean_in_flight: span(({ meanInFlight }) => [brief(meanInFlight)]),
    prompt_tokens: span(({ prompts }) => [prompts.percentile(0), prompts.percentile(100)]),
    output_tokens: span(({ replies }) => [replies.percentile(0), replies.percentile(100)]),
  };
}

/** Warns if a simulation on a profile went far outside what it has seen, or past a guessed limit. */
export function rangeWarnings(config: ProfiledConfig, outcomes: Outcomes): string[] {
  const { seen, instances } = config;
  if (!seen) return [];
  const demand = demandOf(outcomes, instances);
  const { requestsPerSec, meanInFlight, prompts, replies } = demand;
  const asked = {
    requests_per_sec: requestsPerSec,
    mean_in_flight: meanInFlight,
    prompt_tokens: prompts.percentile(95),
    output_tokens: replies.percentile(95),
  };
  // Below one request in flight, a lighter load makes no step shorter.
  const usual = {
    prompt_tokens: prompts.percentile(50),
    mean_in_flight: Math.max(1, meanInFlight),
  };
  return [...strayWarnings(seen, asked, usual), ...guessWarnings(config, demand)];
}

/** A run whose usual load is above the most that the server was ever seen to take. */
function guessWarnings({ doubt, instance }: ProfiledConfig, demand: Demand): string[] {
  const { maxNumSeqs = 0, kvBlocks = 0 } = doubt?.assumed ?? {};
  const { meanInFlight, prompts, replies } = demand;
  const requests = Math.min(meanInFlight, instance.maxNumSeqs);
  const blocks = requests * (prompts.mean + replies.mean / 2) / instance.blockTokens;
  const hasSize = instance.kvBlocks !== UNLIMITED.kvBlocks;
  return ([
    ["--max-num-seqs", requests, maxNumSeqs, "requests"],
    ["--total-kv-blocks", hasSize ? Math.min(blocks, instance.kvBlocks) : 0, kvBlocks, "blocks"],
  ] as const).filter(([, used, least]) => least > 0 && used > least).map((
    [flag, used, least, unit],
  ) =>
    `the profile only assumes ${flag}: an instance holds about ${brief(used)} ${unit} here, and ` +
    `the server is known to hold only ${least}, so this may look too good; give ${flag}, or ` +
    "measure it with `replay capacity`"
  );
}

type Figures = Partial<Record<keyof Seen, number>>;

/** Likewise, from figures to hold to the most that was seen, and others to hold to the least. */
export function strayWarnings(seen: Seen, high: Figures, low: Figures = {}): string[] {
  const entries = (figures: Figures): [keyof Seen, number][] => Object.entries(figures) as never;
  const strays = [
    ...entries(high).filter(([key, value]) => value > FAR_ABOVE[key] * seen[key].max)
      .map(([key, value]) => `${brief(value)} ${WORDS[key]}, against at most ${seen[key].max}`),
    ...entries(low).filter(([key, value]) => value * FAR_BELOW < seen[key].min)
      .map(([key, value]) => `${brief(value)} ${WORDS[key]}, against at least ${seen[key].min}`),
  ];
  if (strays.length === 0) return [];
  return [
    `this is far outside what the latency profile was fitted on (${strays.join("; ")}), so its ` +
    "figures are a guess; add a trace like it to the fit",
  ];
}

function demandOf(outcomes: Outcomes, instances: number): Demand {
  const { sentUs, e2eUs, promptTokens, generatedTokens, fate } = outcomes;
  const rows = rowsWhere(outcomes.length, (row) => fate.get(row) === COMPLETED);
  let [firstUs, lastUs, busyUs] = [Infinity, 0, 0];
  for (const row of rows) {
    firstUs = Math.min(firstUs, sentUs.get(row));
    lastUs = Math.max(lastUs, sentUs.get(row) + e2eUs.get(row));
    busyUs += e2eUs.get(row);
  }
  const instanceUs = Math.max(1, lastUs - firstUs) * instances;
  return {
    requestsPerSec: rows.length / instanceUs * 1e6,
    meanInFlight: busyUs / instanceUs,
    prompts: spreadOver(rows, (row) => promptTokens.get(row)),
    replies: spreadOver(rows, (row) => generatedTokens.get(row)),
  };
}

function brief(value: number): number {
  return value >= 100 ? Math.round(value) : Number(value.toPrecision(3));
}
