// A run's figures as a function of a latency model, without simulating it. Near the model that it was
// made with, each figure follows from two times: a step that decodes, and what a prompt adds to it.
// Three real simulations give the figures and their slopes.
import { instanceConfig } from "../../src/model/instance_options.ts";
import {
  attentionUnits,
  batchUs,
  jointUs,
  type LatencyModel,
  localTokens,
} from "../../src/model/latency.ts";
import { type Figures, type Run, simulate } from "./runs.ts";

export const FIGURES = ["tpot", "e2e", "ttft"] as const;

const NUDGE = 0.1;

/** A run's usual step, on one rank. */
interface Step {
  readonly ranks: number;
  readonly decoders: number;
  readonly contextTokens: number;
  readonly promptTokens: number;
  /** The prompt tokens in a step that has any. */
  readonly chunk: number;
}

export interface Surrogate {
  readonly step: Step;
  readonly decodeUs: number;
  readonly promptUs: number;
  readonly joinUs: number;
  /** As they are, with slower decoding steps, and with slower prompts. */
  readonly figures: readonly [Figures, Figures, Figures];
}

function timesOf(model: LatencyModel, step: Step): { decodeUs: number; promptUs: number } {
  const { decoders, contextTokens, promptTokens, chunk } = step;
  const pairs = attentionUnits(model, promptTokens, 0, 0) / promptTokens;
  const [aloneUs, mixedUs] = [0, chunk].map((tokens) =>
    batchUs(model, tokens, pairs * tokens, decoders, decoders) +
    jointUs(model, tokens, decoders * step.ranks)
  );
  const { local } = model;
  const contextUs = model.perContextTokenUs * contextTokens +
    (local ? local.perContextTokenUs * localTokens(local, contextTokens) : 0);
  return { decodeUs: aloneUs + decoders * contextUs, promptUs: mixedUs - aloneUs };
}

/** Undefined if the simulator serves none of the run. */
export function surrogateOf(run: Run, latency: LatencyModel): Surrogate | undefined {
  const { maxBatchedTokens, ranks = 1 } = instanceConfig(run.options);
  const base = simulate(run, latency);
  if (base.completed === 0) return;
  const together = run.isInStep ? Math.max(1, run.concurrency! / ranks) : 1;
  const step = {
    ranks,
    decoders: Math.max(
      1,
      Math.round(
        base.decoders / ranks / (run.options.pools?.decoders ?? run.options.instances ?? 1),
      ),
    ),
    contextTokens: base.promptTokens + base.outputTokens / 2,
    promptTokens: base.promptTokens,
    chunk: Math.round(Math.min(maxBatchedTokens, base.uncachedTokens * together)),
  };
  const { decodeUs, promptUs } = timesOf(latency, step);
  const { perStepUs, perPromptStepUs = 0, eager } = latency;
  const slowerSteps = {
    perStepUs: perStepUs + NUDGE * decodeUs,
    eager: eager && { ...eager, leastUs: eager.leastUs + NUDGE * decodeUs },
  };
  const slowerPrompts = { perPromptStepUs: perPromptStepUs + NUDGE * promptUs };
  const [first, second] = [slowerSteps, slowerPrompts].map((by) =>
    simulate(run, { ...latency, ...by })
  );
  return { step, decodeUs, promptUs, joinUs: latency.joinUs, figures: [base, first, second] };
}

export function estimate(surrogate: Surrogate, model: LatencyModel): Figures {
  const { decodeUs, promptUs } = timesOf(model, surrogate.step);
  const [base, slowerSteps, slowerPrompts] = surrogate.figures;
  const [tpot, e2e, ttft] = FIGURES.map((key) => {
    const byDecode = Math.max(0, slowerSteps[key] - base[key]) *
      (decodeUs / surrogate.decodeUs - 1);
    const byPrompt = Math.max(0, slowerPrompts[key] - base[key]) *
      (promptUs / surrogate.promptUs - 1);
    const joinUs = key === "tpot" ? 0 : model.joinUs - surrogate.joinUs;
    return Math.max(base[key] / 10, base[key] + (byDecode + byPrompt) / NUDGE + joinUs);
  });
  return { tpot, e2e, ttft };
}
