/**
 * How long a server takes, in microseconds, as plain data. A step's time is linear in a few sums
 * over its batch, which is what lets it be fitted, and lets a step that only decodes cost O(1).
 */
export interface LatencyModel {
  readonly perStepUs: number;
  /** For each request in the step. */
  readonly perRequestUs: number;
  readonly perPromptTokenUs: number;
  /** For each unit of {@link attentionUnits}. */
  readonly perAttentionUs: number;
  /** For each decoding request. */
  readonly perDecodeUs: number;
  /** For each token already computed for a decoding request. */
  readonly perContextTokenUs: number;
  /** Up to this many tokens a step waits on memory, which hides part of their arithmetic. */
  readonly kneeTokens: number;
  /** On top of the above, for each token of a step past the knee. */
  readonly perExcessTokenUs: number;
  /** A cost that levels off as a step grows, such as that of reading the experts that it touches. */
  readonly rampUs: number;
  /** The share of what is left of it that each token adds. */
  readonly rampShare: number;
  /** What a prompt token attends to: the tokens before it, or, as BLIS has it, the whole prompt. */
  readonly attendsTo: "computed" | "prompt";
  /** α0: from being sent to joining the queue. */
  readonly joinUs: number;
  /** α1: from the last token to the end of the reply. */
  readonly finishUs: number;
  /** α2: added to the delivery of each token. */
  readonly perOutputTokenUs: number;
}

/** The attention work of `tokens` prompt tokens that follow `computed` of a prompt of `total`. */
export function attentionUnits(
  model: LatencyModel,
  tokens: number,
  computed: number,
  total: number,
): number {
  return tokens * ((model.attendsTo === "computed" ? computed : total) + tokens / 2);
}

/** The part of a step's time that stays the same while its batch only decodes. */
export function batchUs(
  model: LatencyModel,
  promptTokens: number,
  attention: number,
  decoders: number,
  requests: number,
): number {
  const tokens = promptTokens + decoders;
  const linearUs = model.perStepUs + model.perRequestUs * requests +
    model.perPromptTokenUs * promptTokens + model.perAttentionUs * attention +
    model.perDecodeUs * decoders + model.perExcessTokenUs * Math.max(0, tokens - model.kneeTokens);
  if (model.rampUs === 0) return linearUs;
  return linearUs + model.rampUs * (1 - power(1 - model.rampShare, tokens));
}

/** A whole step, from {@link batchUs} and the tokens that its decoders have computed. */
export function stepUs(model: LatencyModel, batchUs: number, contextTokens: number): number {
  return Math.max(1, Math.floor(batchUs + model.perContextTokenUs * contextTokens));
}

/** By squaring, because `**` may round differently on another runtime. */
function power(base: number, exponent: number): number {
  let result = 1;
  for (; exponent > 0; exponent >>>= 1, base *= base) if (exponent & 1) result *= base;
  return result;
}
