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
  /** For a step with any prompt tokens, which cannot be replayed as one CUDA graph. */
  readonly perPromptStepUs?: number;
  /** A step with a prompt and more than `tokens` is launched kernel by kernel, which takes this long. */
  readonly eager?: { readonly tokens: number; readonly leastUs: number };
  /** Layers that attend to part of the context. The terms above are those of the other layers. */
  readonly local?: LocalCost;
  /** With speculation, a decoder counts as this many tokens more for the knee and the ramp. */
  readonly drafts?: number;
  /** With data-parallel ranks, the work that they share; see {@link jointUs}. */
  readonly joint?: JointCost;
}

/** How far back some layers look: the last `tokens`, or to the last multiple of `tokens`. */
export interface Span {
  readonly kind: "window" | "chunk";
  readonly tokens: number;
}

export interface LocalCost extends Span {
  /** For each token of {@link localTokens}, of each decoding request. */
  readonly perContextTokenUs: number;
  /** What a pair of tokens costs in these layers, in units of `perAttentionUs`. */
  readonly attentionWeight: number;
  /** The same for the layers that attend to everything: 1, or 0 if there are none. */
  readonly fullWeight: number;
}

/** The experts of all ranks, and the traffic to and from them. The terms mean what they do above. */
export interface JointCost {
  readonly perStepUs: number;
  readonly perTokenUs: number;
  readonly kneeTokens?: number;
  readonly perExcessTokenUs?: number;
  readonly rampUs: number;
  readonly rampShare: number;
}

/** How many of a request's `computed` tokens its next token sees in a local layer. */
export function localTokens({ kind, tokens }: Span, computed: number): number {
  return kind === "window" ? Math.min(computed, tokens) : computed % tokens;
}

/** The area under {@link localTokens}, from 0 to `computed`. */
function localPairs(span: Span, computed: number): number {
  const last = localTokens(span, computed);
  const earlier = (computed - last) * span.tokens;
  return last * last / 2 + (span.kind === "window" ? earlier : earlier / 2);
}

/** The attention work of `tokens` prompt tokens that follow `computed` of a prompt of `total`. */
export function attentionUnits(
  model: LatencyModel,
  tokens: number,
  computed: number,
  total: number,
): number {
  const pairs = tokens * ((model.attendsTo === "computed" ? computed : total) + tokens / 2);
  const { local } = model;
  if (local === undefined) return pairs;
  const nearPairs = localPairs(local, computed + tokens) - localPairs(local, computed);
  return local.fullWeight * pairs + local.attentionWeight * nearPairs;
}

/** The part of a step's time that stays the same while its batch only decodes. */
export function batchUs(
  model: LatencyModel,
  promptTokens: number,
  attention: number,
  decoders: number,
  requests: number,
): number {
  const tokens = stepTokens(model, promptTokens, decoders);
  const linearUs = model.perStepUs + model.perRequestUs * requests +
    model.perPromptTokenUs * promptTokens + model.perAttentionUs * attention +
    model.perDecodeUs * decoders + model.perExcessTokenUs * Math.max(0, tokens - model.kneeTokens);
  const us = model.rampUs === 0
    ? linearUs
    : linearUs + model.rampUs * (1 - power(1 - model.rampShare, tokens));
  if (promptTokens === 0) return us;
  const { eager, perPromptStepUs = 0 } = model;
  return (eager && tokens > eager.tokens ? Math.max(us, eager.leastUs) : us) + perPromptStepUs;
}

/** What a step of data-parallel ranks takes beyond its slowest rank's. Counts are of all ranks. */
export function jointUs(model: LatencyModel, promptTokens: number, decoders: number): number {
  const { joint } = model;
  if (joint === undefined) return 0;
  const tokens = stepTokens(model, promptTokens, decoders);
  const touched = 1 - power(1 - joint.rampShare, tokens);
  const { perStepUs, perTokenUs, kneeTokens = 0, perExcessTokenUs = 0, rampUs } = joint;
  const excessUs = perExcessTokenUs * Math.max(0, tokens - kneeTokens);
  return Math.floor(perStepUs + perTokenUs * tokens + excessUs + rampUs * touched);
}

/** The nearest model that has none of the optional terms, for contexts of about `contextTokens`. */
export function plainLatency(model: LatencyModel, contextTokens = 2048): LatencyModel {
  const { perPromptStepUs: _prompt, eager: _eager, drafts: _drafts, local, joint, ...plain } =
    model;
  const seen = local ? Math.min(1, local.tokens / contextTokens) : 0;
  return {
    ...plain,
    perStepUs: plain.perStepUs + (joint?.perStepUs ?? 0),
    perExcessTokenUs: plain.perExcessTokenUs + (joint?.perTokenUs ?? 0) +
      (joint?.perExcessTokenUs ?? 0),
    rampUs: plain.rampUs + (joint?.rampUs ?? 0),
    rampShare: joint?.rampShare ?? plain.rampShare,
    perContextTokenUs: plain.perContextTokenUs + seen * (local?.perContextTokenUs ?? 0),
    perAttentionUs: plain.perAttentionUs *
      (local ? local.fullWeight + seen * local.attentionWeight : 1),
  };
}

function stepTokens({ drafts = 0 }: LatencyModel, promptTokens: number, decoders: number): number {
  return promptTokens + decoders * (1 + drafts);
}

/** By squaring, because `**` may round differently on another runtime. */
function power(base: number, exponent: number): number {
  let result = 1;
  for (; exponent > 0; exponent >>>= 1, base *= base) if (exponent & 1) result *= base;
  return result;
}
