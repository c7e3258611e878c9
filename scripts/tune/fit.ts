// Finds the constants: damped Gauss-Newton steps on the logarithms of the runs' errors, under a
// robust loss, with each constant drawn towards its prior.
import { solve } from "../../src/fit/linear.ts";
import { type Constants, SHARES, type Tuning } from "../../src/model/constants.ts";
import { type Deployment, ENGINES } from "../../src/model/deployment.ts";
import { deploymentOf } from "../../src/model/instance_options.ts";
import { sum } from "../../src/model/layers.ts";
import { physical } from "../../src/model/physical.ts";
import { FACTORS, PRIOR, TOGETHER } from "./priors.ts";
import { isTtftSound, type Run } from "./runs.ts";
import { estimate, FIGURES, type Surrogate } from "./surrogate.ts";

/** Errors well past this, as a logarithm, count ever less: some rows are simply wrong. */
const SCALE = 0.18;
/**
 * The cost of a share or a cost that is e times its prior, against runs whose weights add up to 1; and
 * how much dearer a factor is: on several constants together, or on one for a generation or an engine.
 */
const PULL = { share: 6e-4, cost: 6e-5, together: 0.3, generation: 4, engine: 4 };
const STEPS = 6;
const NUDGE = 0.01;
/** A factor nearer to 1 than this is not worth keeping. */
const LEAST_FACTOR = 0.02;

/** The logarithm of a factor on some constants: everywhere, or on a generation or in an engine. */
interface Unknown {
  readonly scope?: string;
  readonly names: readonly (keyof Constants)[];
  readonly pull: number;
}

const isShare = (name: string): boolean => SHARES.some((share) => share === name);

function unknownsOf(): Unknown[] {
  const unknown = (names: Unknown["names"], firmness: number, scope?: string): Unknown => ({
    scope,
    names,
    pull: firmness * (isShare(names[0]) ? PULL.share : PULL.cost),
  });
  const scoped = Object.entries(FACTORS).flatMap(([scope, names]) => {
    const firmness = ENGINES.some((engine) => engine === scope) ? PULL.engine : PULL.generation;
    return [
      ...TOGETHER.map((together) => unknown(together, PULL.together, scope)),
      ...names.map((name) => unknown([name], firmness, scope)),
    ];
  });
  return [
    ...(Object.keys(PRIOR) as (keyof Constants)[]).map((name) => unknown([name], 1)),
    ...scoped,
  ];
}

function tuningAt(unknowns: readonly Unknown[], point: readonly number[]): Tuning {
  const base = { ...PRIOR };
  const factors: Record<string, Record<string, number>> = {};
  unknowns.forEach(({ scope, names }, at) => {
    const own: Record<string, number> = scope ? factors[scope] ??= {} : base;
    for (const name of names) own[name] = (own[name] ?? 1) * Math.exp(point[at]);
  });
  return { base, factors };
}

function rounded({ base, factors }: Tuning): Tuning {
  const round = (values: object, isKept = (_: number): boolean => true): unknown =>
    Object.fromEntries(
      Object.entries(values).filter(([, value]) => isKept(value))
        .map(([name, value]) => [name, Number(value.toPrecision(3))]),
    );
  const kept = Object.entries(factors)
    .map(([scope, own]) => [scope, round(own, (factor) => Math.abs(factor - 1) > LEAST_FACTOR)]);
  return { base: round(base) as Constants, factors: Object.fromEntries(kept) };
}

/** One figure of one run. */
interface Term {
  readonly run: number;
  readonly figure: typeof FIGURES[number];
  readonly weight: number;
}

function groupOf({ model, source, options, kind }: Run): string {
  return `${model} ${source} ${options.engine} ${kind}`;
}

/** A third of each large group is enough to tune on, and three times as quick. */
export function sampleOf(runs: readonly Run[]): Run[] {
  return [...Map.groupBy(runs, groupOf).values()]
    .flatMap((group) => group.filter((_, at) => group.length <= 16 || at % 3 === 0));
}

/** Many runs of one model by one lab say little more than a few, and vLLM is what is simulated. */
function termsOf(runs: readonly Run[]): Term[] {
  const groups = Map.groupBy(runs, groupOf);
  const terms = runs.flatMap((run, at) => {
    const size = groups.get(groupOf(run))!.length;
    const isVllm = (run.options.engine ?? "vllm") === "vllm";
    const weight = (run.kind === "trace" ? 14 : isVllm ? 1 : 0.5) * (run.isDoubtful ? 0.4 : 1) /
      size ** 0.15;
    // With pools, only the time per token is the decoder's own.
    const isWhole = Number(run.kind !== "pools");
    const shares = { tpot: 1, e2e: isWhole, ttft: isTtftSound(run) ? 0.3 * isWhole : 0 };
    return FIGURES.map((figure) => ({ run: at, figure, weight: weight * shares[figure] }));
  }).filter(({ weight }) => weight > 0);
  const total = sum(terms, ({ weight }) => weight);
  return terms.map((term) => ({ ...term, weight: term.weight / total }));
}

/** It starts from the priors, so it keeps nothing of runs that it is not given. */
export function fit(surrogates: ReadonlyMap<Run, Surrogate>): Tuning {
  const unknowns = unknownsOf();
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
    const tuning = tuningAt(unknowns, point);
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
    point.reduce((loss, value, at) => loss + unknowns[at].pull * value * value, 0);

  let point = unknowns.map(() => 0);
  let errors = errorsAt(point);
  for (let step = 0, damping = 1e-4; step < STEPS; step++) {
    // Nudged down, since a share stops at 1.
    const slopes = unknowns.map(({ scope }, at) =>
      errorsAt(point.with(at, point[at] - NUDGE), scope, errors)
        .map((error, term) => (errors[term] - error) / NUDGE)
    );
    const weights = terms.map(({ weight }, at) => weight / (1 + (errors[at] / SCALE) ** 2));
    const { matrix, gradient } = normalEquations(slopes, weights, errors, point, unknowns);
    for (let tries = 0; tries < 6; tries++, damping *= 4) {
      const move = solve(matrix.map((row, at) => row.with(at, row[at] + damping)), gradient);
      const next = point.map((value, at) => value - move[at]);
      const nextErrors = errorsAt(next);
      if (lossOf(next, nextErrors) >= lossOf(point, errors)) continue;
      [point, errors, damping] = [next, nextErrors, damping / 4];
      break;
    }
  }
  return rounded(tuningAt(unknowns, point));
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
  unknowns: readonly Unknown[],
): { matrix: number[][]; gradient: number[] } {
  const touched = slopes.map((row) => [...row.keys()].filter((term) => row[term] !== 0));
  const dot = (at: number, other: readonly number[]): number =>
    sum(touched[at], (term) => weights[term] * slopes[at][term] * other[term]);
  return {
    matrix: slopes.map((_, at) =>
      slopes.map((other, column) => dot(at, other) + (at === column ? unknowns[at].pull : 0))
    ),
    gradient: slopes.map((_, at) => dot(at, errors) + unknowns[at].pull * point[at]),
  };
}
