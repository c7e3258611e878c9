// Finds the constants: damped Gauss-Newton steps on the logarithms of the runs' errors, under a
// robust loss, with each constant drawn towards its prior.
import { solve } from "../../src/fit/linear.ts";
import { type Constants, MOST_SHARE, SHARES, type Tuning } from "../../src/model/constants.ts";
import type { Deployment } from "../../src/model/deployment.ts";
import { deploymentOf } from "../../src/model/instance_options.ts";
import { sum } from "../../src/model/layers.ts";
import { physical } from "../../src/model/physical.ts";
import { FACTORS, PRIOR } from "./priors.ts";
import { isTtftSound, type Run } from "./runs.ts";
import { estimate, FIGURES, type Surrogate } from "./surrogate.ts";

/** Errors well past this, as a logarithm, count ever less: some rows are simply wrong. */
const SCALE = 0.18;
/** The cost of a constant that is e times its prior, against runs whose weights add up to 1. */
const PULL = { share: 6e-4, cost: 6e-5, factor: 2 };
const STEPS = 6;
const NUDGE = 0.01;
/** A factor nearer to 1 than this is not worth keeping. */
const LEAST_FACTOR = 0.02;

interface Unknown {
  readonly scope?: keyof Tuning["factors"];
  readonly name: keyof Constants;
}

const UNKNOWNS: readonly Unknown[] = [
  ...Object.keys(PRIOR).map((name) => ({ name })),
  ...Object.entries(FACTORS).flatMap(([scope, names]) => names.map((name) => ({ scope, name }))),
] as Unknown[];

const isShare = (name: string): boolean => SHARES.some((share) => share === name);
const PULLS = UNKNOWNS.map(({ scope, name }) =>
  (isShare(name) ? PULL.share : PULL.cost) * (scope ? PULL.factor : 1)
);

/** Each unknown is the logarithm of a constant over its prior, or of a factor. */
function tuningAt(point: readonly number[], isFinal = false): Tuning {
  const round = (value: number): number => isFinal ? Number(value.toPrecision(3)) : value;
  const least = isFinal ? LEAST_FACTOR : 0;
  const base = { ...PRIOR };
  const factors: Record<string, Record<string, number>> = {};
  UNKNOWNS.forEach(({ scope, name }, at) => {
    const factor = Math.exp(point[at]);
    if (!scope) {
      base[name] = round(Math.min(isShare(name) ? MOST_SHARE : Infinity, PRIOR[name] * factor));
    } else if (Math.abs(point[at]) > least) (factors[scope] ??= {})[name] = round(factor);
  });
  return { base, factors };
}

function pointOf({ base, factors }: Tuning): number[] {
  return UNKNOWNS.map(({ scope, name }) =>
    Math.log(scope ? factors[scope]?.[name] ?? 1 : base[name] / PRIOR[name] || 1)
  );
}

/** One figure of one run. */
interface Term {
  readonly run: number;
  readonly figure: typeof FIGURES[number];
  readonly weight: number;
}

/** Many runs of one model by one lab say little more than a few, and vLLM is what is simulated. */
function termsOf(runs: readonly Run[]): Term[] {
  const groupOf = ({ model, source, options, kind }: Run): string =>
    `${model} ${source} ${options.engine} ${kind}`;
  const groups = Map.groupBy(runs, groupOf);
  const terms = runs.flatMap((run, at) => {
    const size = groups.get(groupOf(run))!.length;
    const isVllm = (run.options.engine ?? "vllm") === "vllm";
    const weight = (run.kind === "trace" ? 12 : isVllm ? 1 : 0.5) * (run.isDoubtful ? 0.4 : 1) /
      size ** 0.35;
    // With pools, only the time per token is the decoder's own.
    const isWhole = Number(run.kind !== "pools");
    const shares = { tpot: 1, e2e: isWhole, ttft: isTtftSound(run) ? 0.3 * isWhole : 0 };
    return FIGURES.map((figure) => ({ run: at, figure, weight: weight * shares[figure] }));
  }).filter(({ weight }) => weight > 0);
  const total = sum(terms, ({ weight }) => weight);
  return terms.map((term) => ({ ...term, weight: term.weight / total }));
}

export function fit(surrogates: ReadonlyMap<Run, Surrogate>, start: Tuning): Tuning {
  const runs = [...surrogates.keys()];
  const terms = termsOf(runs);
  const shared = new Map<string, Deployment>();
  const deployments = runs.map(({ options }) => {
    const deployment = deploymentOf(options);
    const key = JSON.stringify(deployment);
    return shared.get(key) ?? shared.set(key, deployment).get(key)!;
  });
  /** With `scope`, the errors of the runs outside it are taken from `known`. */
  const errorsAt = (point: readonly number[], scope?: string, known?: number[]): number[] => {
    const tuning = tuningAt(point);
    const within = [...shared.values()]
      .filter(({ gpu, engine }) => !scope || scope === gpu.generation || scope === engine);
    const latencies = new Map(within.map((each) => [each, physical(each, tuning)]));
    const figures = runs.map((run, at) => {
      const latency = latencies.get(deployments[at]);
      return latency && estimate(surrogates.get(run)!, latency);
    });
    return terms.map(({ run, figure }, at) =>
      figures[run] ? Math.log(figures[run][figure] / runs[run].measured[figure]) : known![at]
    );
  };
  const lossOf = (point: readonly number[], errors: readonly number[]): number =>
    terms.reduce((loss, { weight }, at) => loss + weight * robust(errors[at]), 0) +
    point.reduce((loss, value, at) => loss + PULLS[at] * value * value, 0);

  let point = pointOf(start);
  let errors = errorsAt(point);
  for (let step = 0, damping = 1e-4; step < STEPS; step++) {
    // Nudged down, since a share stops at 1.
    const slopes = UNKNOWNS.map(({ scope }, at) =>
      errorsAt(point.with(at, point[at] - NUDGE), scope, errors)
        .map((error, term) => (errors[term] - error) / NUDGE)
    );
    const weights = terms.map(({ weight }, at) => weight / (1 + (errors[at] / SCALE) ** 2));
    const { matrix, gradient } = normalEquations(slopes, weights, errors, point);
    for (let tries = 0; tries < 6; tries++, damping *= 4) {
      const move = solve(matrix.map((row, at) => row.with(at, row[at] + damping)), gradient);
      const next = point.map((value, at) => value - move[at]);
      const nextErrors = errorsAt(next);
      if (lossOf(next, nextErrors) >= lossOf(point, errors)) continue;
      [point, errors, damping] = [pointOf(tuningAt(next)), nextErrors, damping / 4];
      break;
    }
  }
  return tuningAt(point, true);
}

/** Cauchy's loss: a square near 0, and a logarithm far from it. */
function robust(error: number): number {
  return SCALE * SCALE * Math.log1p((error / SCALE) ** 2);
}

function normalEquations(
  slopes: readonly number[][],
  weights: readonly number[],
  errors: readonly number[],
  point: readonly number[],
): { matrix: number[][]; gradient: number[] } {
  const touched = slopes.map((row) => [...row.keys()].filter((term) => row[term] !== 0));
  const dot = (at: number, other: readonly number[]): number =>
    sum(touched[at], (term) => weights[term] * slopes[at][term] * other[term]);
  return {
    matrix: slopes.map((_, at) =>
      slopes.map((other, column) => dot(at, other) + (at === column ? PULLS[at] : 0))
    ),
    gradient: slopes.map((_, at) => dot(at, errors) + PULLS[at] * point[at]),
  };
}
