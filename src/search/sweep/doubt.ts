// The range that an answer may lie in: what it becomes with other seeds, on a server that is as much
// slower or faster as the simulator may be wrong, and with each guessed limit at its worst and best.
import type { Doubt } from "../../model/profile.ts";
import { UNLIMITED } from "../../sim/config.ts";
import type { ProfiledConfig } from "../../summary/profile_range.ts";
import { slowedConfig } from "../slowed.ts";
import type { Job } from "./job.ts";
import type { AnswerRange, Point } from "./result.ts";
import { bracketOf, nextValue, type Probe, type SearchRange, tidy } from "./search.ts";

/** Runs a job at one value of the search. Undefined once the sweep has been stopped. */
export type Prober = (job: Job, value: number) => Promise<Probe | undefined>;

type LimitKey = keyof Doubt["assumed"];

export const LIMIT_FLAGS: Record<LimitKey, string> = {
  maxNumSeqs: "--max-num-seqs",
  maxBatchedTokens: "--max-num-batched-tokens",
  kvBlocks: "--total-kv-blocks",
};

/** These searches only bound an answer, so they stop sooner. */
const PRECISION = 0.03;
/** A limit moves an answer if it does so by this much, which chance seldom does. */
const NOTABLE = 1.06;
const OTHER_SEEDS = 2;
/** A fit is this much less sure for each doubling of the load past what it has seen. */
const ERROR_PER_DOUBLING = 0.04;
/** Where a fit could rule out no token budget, the smallest that is in use. */
const LEAST_BUDGET = 512;
const LIFT = 4;

/** How far the count of so many random arrivals is from its mean, 19 times in 20. */
export function chanceOf({ num_sessions }: Pick<Point, "num_sessions">): number {
  return 1 + 2 / Math.sqrt(num_sessions);
}

/** A live point is one sample, and the next that was tried may be far above it. */
export function liveRange(search: SearchRange, best: Point, beyond?: Point): AnswerRange {
  const low = tidy(search, best.value! / chanceOf(best));
  const high = beyond ? tidy(search, beyond.value! * chanceOf(beyond)) : null;
  return { low, high, assumed: [], doubts: [] };
}

/** Undefined if the sweep is stopped first. */
export async function simulatedRange(
  job: Job,
  search: SearchRange,
  best: Point,
  isBounded: boolean,
  probe: Prober,
): Promise<AnswerRange | undefined> {
  const answer = best.value!;
  const config = job.simulator!;
  let isStopped = false;
  const ask: Prober = async (job, value) => {
    const result = await probe(job, value);
    isStopped ||= !result;
    return result;
  };
  const harder = (factor: number): number => {
    const value = search.lowest ? answer / factor : answer * factor;
    return Math.min(search.max, Math.max(search.min, tidy(search, value)));
  };
  const on = (limits: object, factor = 1): Job => ({
    ...job,
    simulator: slowedConfig({ ...config, instance: { ...config.instance, ...limits } }, factor),
  });

  const [worst, ideal]: Partial<Record<LimitKey, number>>[] = [{}, {}];
  for (const [key, least, most] of assumedLimits(config)) {
    const isLower = least < config.instance[key];
    if (isLower && !(await ask(on({ [key]: least }), harder(1 / NOTABLE)))?.passed) {
      worst[key] = least;
    }
    const beyond = search.lowest ? Math.min(harder(NOTABLE), answer - 1) : harder(NOTABLE);
    if (most === config.instance[key] || beyond === answer || beyond < search.min) continue;
    if ((await ask(on({ [key]: most }), beyond))?.passed) ideal[key] = most;
  }

  const slower = 1 + errorAt(config, best);
  const reseeded = (by: number): Job => {
    return { ...job, scenario: { ...job.scenario, seed: job.scenario.seed + by } };
  };
  const isSure = (limits: object): boolean => slower === 1 && Object.keys(limits).length === 0;
  const [pessimistic, optimistic, ...others] = await Promise.all([
    isSure(worst) ? answer : answerNear(on(worst, slower), search, harder(1 / slower), ask),
    isSure(ideal) ? answer : answerNear(on(ideal, 1 / slower), search, harder(slower), ask),
    ...Array.from(
      { length: OTHER_SEEDS },
      (_, at) => answerNear(reseeded(at + 1), search, answer, ask),
    ),
  ]);
  if (isStopped) return undefined;

  const [least, most] = [Math.min, Math.max].map((pick) => pick(answer, pessimistic, optimistic));
  const spread = Math.max(
    chanceOf(best),
    ...others.map((to) => Math.max(to / answer, answer / to)),
  );
  // Chance and the error are independent, so they seldom both go all the way.
  const apart = (end: number): number =>
    Math.exp(Math.hypot(Math.log(end / answer), Math.log(spread)));
  // A count of instances moves by whole ones, which says nothing of how far it would move the other way.
  const [low, high] = search.lowest
    ? [Math.min(least, ...others), Math.max(most, ...others)]
    : [answer / apart(least), answer * apart(most)].map((value) => tidy(search, value));
  const flagsOf = (limits: object): string[] =>
    (Object.keys(limits) as LimitKey[]).map((key) => LIMIT_FLAGS[key]);
  const known = Object.entries(worst).map(([key, to]) => `${LIMIT_FLAGS[key as LimitKey]} ${to}`);
  const worstEnd = search.lowest ? high : low;
  return {
    low,
    high: Number.isFinite(high) && (isBounded || search.lowest) ? high : null,
    assumed: flagsOf({ ...worst, ...ideal }),
    doubts: known.length === 0 ? [] : [
      `the answer rests on limits that the profile only assumes: for all that its traces show, the ` +
      `server has ${known.join(" ")}, and the answer is then ${
        Number.isFinite(worstEnd) && worstEnd > 0 ? `near ${worstEnd}` : "none"
      }; give the server's own, or measure them with \`replay capacity\``,
    ],
  };
}

/** Each with the least that it can be, and a value at which it hardly binds. */
function assumedLimits({ doubt, instance }: ProfiledConfig): [LimitKey, number, number][] {
  return (Object.entries(doubt?.assumed ?? {}) as [LimitKey, number | undefined][])
    .filter(([, least]) => least !== undefined)
    .map(([key, least]) => [
      key,
      least || (key === "maxBatchedTokens" ? LEAST_BUDGET : instance[key]),
      Math.min(UNLIMITED.kvBlocks, instance[key] * LIFT),
    ]);
}

/** The share by which the server's speed may be off at a point. */
function errorAt({ doubt, seen, instance, instances }: ProfiledConfig, point: Point): number {
  if (!doubt) return instance.facts?.error ?? 0;
  const inFlight = point.responses_per_sec * (point.e2e_mean_ms ?? 0) / 1000 / instances;
  const doublings = seen ? Math.log2(inFlight / Math.max(1, seen.mean_in_flight.max)) : 0;
  return Number((doubt.error + ERROR_PER_DOUBLING * Math.max(0, doublings)).toFixed(3));
}

/**
 * The answer for a job, from a guess at it, in strides that grow. If nothing passes it is 0, or an
 * infinity of instances.
 */
export async function answerNear(
  job: Job,
  search: SearchRange,
  guess: number,
  probe: Prober,
  precision = PRECISION,
): Promise<number> {
  const probes: Probe[] = [];
  for (;;) {
    const least = search.whole ? 1 + 1 / (probes.at(-1)?.value ?? guess) : 1;
    const stride = Math.min(4, Math.max(least, (1 + precision) ** (2 ** probes.length / 2)));
    const range = { ...search, start: guess, stride, precision: search.lowest ? 0 : precision };
    const value = nextValue({ ...range, isRough: true }, probes);
    const result = value === undefined ? undefined : await probe(job, value);
    if (!result) break;
    probes.push(result);
  }
  const { best, beyond } = bracketOf(search, probes);
  if (!best) return search.lowest ? Infinity : 0;
  return beyond && !search.whole ? tidy(search, Math.sqrt(best.value * beyond.value)) : best.value;
}
