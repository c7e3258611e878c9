// The output of `replay plan`. Its keys are a contract: add, but never rename or remove.
import type { Bottleneck } from "../../summary/bottleneck.ts";
import type { Slos } from "../../summary/slo.ts";
import type { KEPT_FIGURES, Measurement } from "../sweep/measurement.ts";
import { rangeText } from "../sweep/tabulate.ts";

export const PLAN_FORMAT = "replay-plan";
export const PLAN_VERSION = 1;

/** A deployment, with the figures of the full run that it passed. */
export interface Plan extends Pick<Measurement, typeof KEPT_FIGURES[number] | "slo_attainment"> {
  /** Plans that are closer than the simulator's error share one. */
  readonly rank: number;
  /** Null where a profile does not say. */
  readonly hardware: string | null;
  readonly gpus: number;
  readonly tp: number;
  readonly dp: number;
  readonly num_instances: number;
  /** The part of `gpus` and `num_instances` that only prefills. `hardware` and `tp` are the rest's. */
  readonly prefill: {
    readonly hardware: string;
    readonly gpus: number;
    readonly num_instances: number;
  } | null;
  /** What the search chose, by flag name. */
  readonly choices: Readonly<Record<string, string | number | true>>;
  readonly cost_per_hour: number | null;
  /** Of output tokens, at the load without its headroom. */
  readonly cost_per_million_tokens: number | null;
  /** What it carries with the headroom to spare, as a value of the result's `load_flag`. */
  readonly load: number;
  /** The share by which the simulator has typically been off for this kind of model. */
  readonly error: number;
  /** The GPUs that it needs if the server is that much faster, and slower. Null: no number will do. */
  readonly gpus_low: number | null;
  readonly gpus_high: number | null;
  /** Likewise its load, on a given number of GPUs. */
  readonly load_low: number | null;
  readonly load_high: number | null;
  /** What gives way first under a little more strain. */
  readonly bottleneck: Bottleneck;
  /** Starts one instance. Null for a profile, whose server is already there. */
  readonly vllm_args: string | null;
  /** With pools, starts one that only prefills. */
  readonly prefill_vllm_args: string | null;
  /** After `replay TRACE`, they repeat the passing run. */
  readonly flags: readonly string[];
}

export interface PlanResult {
  readonly format: typeof PLAN_FORMAT;
  readonly version: number;
  readonly trace: string;
  /** Null if it fits no GPU. */
  readonly model: string | null;
  readonly profile: string | null;
  readonly slo: Slos;
  readonly attainment: number;
  readonly headroom: number;
  readonly max_gpus: number | null;
  readonly load_flag: string;
  /** Best first. */
  readonly plans: readonly Plan[];
  /** What the best plan needs if its router only takes turns; null if that is no choice, or fails. */
  readonly round_robin_gpus: number | null;
  /** The types of GPU without a plan. */
  readonly unmet: readonly { readonly hardware: string; readonly reason: string }[];
  readonly message: string;
  readonly warnings: readonly string[];
}

/** What plans are ranked by; lower is better. */
function expenseOf(plan: Omit<Plan, "rank">, byLoad: boolean): number {
  return byLoad ? 1 / plan.load : plan.cost_per_hour ?? plan.gpus;
}

export function ranked(plans: readonly Omit<Plan, "rank">[], byLoad: boolean): Plan[] {
  const order = (a: Omit<Plan, "rank">, b: Omit<Plan, "rank">): number =>
    expenseOf(a, byLoad) - expenseOf(b, byLoad) || expenseOf(a, false) - expenseOf(b, false) ||
    b.slo_attainment! - a.slo_attainment! || a.e2e_mean_ms! - b.e2e_mean_ms!;
  let leader: Plan | undefined;
  return plans.toSorted(order).map((plan, at) => {
    const isTie = leader &&
      expenseOf(plan, byLoad) <=
        expenseOf(leader, byLoad) * (1 + Math.max(plan.error, leader.error));
    return isTie ? { rank: leader!.rank, ...plan } : leader = { rank: at + 1, ...plan };
  });
}

/** The plans that no other beats on both expense and latency, from the least expensive. */
export function paretoFront(
  plans: readonly Plan[],
  byLoad: boolean,
  latencyOf: (plan: Plan) => number,
): Plan[] {
  const front: Plan[] = [];
  const order = (a: Plan, b: Plan): number =>
    expenseOf(a, byLoad) - expenseOf(b, byLoad) || latencyOf(a) - latencyOf(b);
  for (const plan of plans.toSorted(order)) {
    if (front.length === 0 || latencyOf(plan) < latencyOf(front.at(-1)!)) front.push(plan);
  }
  return front;
}

/** Such as `4 × H100: 2 instances of tp 2`. */
export function deploymentWords(
  { gpus, hardware, num_instances: all, tp, dp, prefill }: Plan,
): string {
  const count = all - (prefill?.num_instances ?? 0);
  const each = `instance${count === 1 ? "" : "s"} of tp ${tp}${dp > 1 ? `, dp ${dp}` : ""}`;
  if (!prefill) return `${gpus} × ${hardware ?? "GPU"}: ${count} ${each}`;
  const total = prefill.hardware === hardware
    ? `${gpus} × ${hardware}`
    : `${prefill.gpus} × ${prefill.hardware} and ${gpus - prefill.gpus} × ${hardware}`;
  return `${total}: ${prefill.num_instances} prefill and ${count} decode ${each}`;
}

/** The choices that {@link deploymentWords} leaves out. */
export function choiceWords({ choices }: Plan): string {
  return Object.entries(choices).filter(([name]) => !/^(hardware|tp|dp|\w+-instances)$/.test(name))
    .map(([name, value]) => value === true ? name : `${name} ${value}`).join(", ");
}

/** The plan's range at both ends of the simulator's error. */
export function rangeWords(plan: Plan, byLoad: boolean): string {
  const [low, high] = byLoad ? [plan.load_low, plan.load_high] : [plan.gpus_low, plan.gpus_high];
  if (low === high) return String(low ?? "");
  return low === null ? `up to ${high}` : rangeText({ low, high });
}
