// The scorers of weighted routing. Each gives a backend from 0 to 1 for a request.

/** What a policy may ask about the backends, by index, on behalf of one request. */
export interface BackendView {
  readonly count: number;
  /** Requests sent to it that have not ended, as last read. */
  load(backend: number): number;
  /** The share of its KV cache in use, from 0 to 1. */
  kvUsage(backend: number): number;
  /** The share of this request's prompt that it has cached, from 0 to 1. */
  prefixHit(backend: number): number;
  /** The router's own count and record of what it sent, where they differ from the above. */
  inFlight?(backend: number): number;
  sentHit?(backend: number): number;
  /** Requests in its queue and in its batch, which only the backend can tell. */
  waiting?(backend: number): number;
  running?(backend: number): number;
  /**
   * Shortcuts for a large fleet, which change no choice. By backend: its `load`, the least that
   * its `kvUsage` can be, and the most that its `prefixHit` and its `sentHit` can be.
   */
  readonly loads?: Int32Array;
  readonly kvFloors?: Float64Array;
  hitCeilings?(): Float64Array | undefined;
  sentCeilings?(): Float64Array | undefined;
}

export interface ScorerWeights {
  readonly prefixCache: number;
  readonly queueDepth: number;
  readonly kvUtilization: number;
  readonly prefixAffinity?: number;
  readonly noHitLru?: number;
  readonly loadBalance?: number;
  readonly activeRequests?: number;
  readonly runningRequests?: number;
  readonly loadAware?: number;
  readonly vllmDp?: number;
}

/** Those that read a backend's `waiting` or `running`. */
export const QUEUE_SCORERS = ["runningRequests", "loadAware", "vllmDp"] as const;

/** A queue this long scores nothing with `loadAware`. */
const LONG_QUEUE = 128;

type Scorer = (backends: BackendView) => (backend: number) => number;

/** The scorers that need every backend's figure, or one that is cheap to read. */
const COUNTING: Partial<Record<keyof ScorerWeights, Scorer>> = {
  loadBalance: (backends) => (at) => 1 / (1 + backends.load(at)),
  activeRequests(backends): (backend: number) => number {
    const counts = every(backends, (at) => backends.inFlight?.(at) ?? backends.load(at));
    const most = counts.reduce((a, b) => Math.max(a, b));
    return (at) => most === 0 ? 1 : (most - counts[at]) / most;
  },
  runningRequests: (backends) => fewest(every(backends, (at) => backends.running!(at))),
  loadAware: (backends) => (at) => 0.5 * Math.max(0, 1 - backends.waiting!(at) / LONG_QUEUE),
  vllmDp: (backends) =>
    fewest(every(backends, (at) => 4 * backends.waiting!(at) + backends.running!(at))),
};

function every({ count }: BackendView, read: (backend: number) => number): number[] {
  const values: number[] = [];
  for (let at = 0; at < count; at++) values.push(read(at));
  return values;
}

/** Scores between the backend with most, at 0, and the one with least. */
function fewest(counts: readonly number[]): (backend: number) => number {
  const most = counts.reduce((a, b) => Math.max(a, b));
  const spread = most - counts.reduce((a, b) => Math.min(a, b));
  return (at) => spread === 0 ? 1 : (most - counts[at]) / spread;
}

/** Finds the backend with the best weighted sum, asking as few as it can about their caches. */
export class WeightedChoice {
  readonly #hitWeight: number;
  readonly #queueWeight: number;
  readonly #kvWeight: number;
  readonly #sentWeight: number;
  readonly #coldWeight: number;
  readonly #counting: readonly (readonly [Scorer, number])[];
  /** By backend: its weighted scores for the queue and by the counting scorers, and its sum's limit. */
  readonly #queue: Float64Array;
  readonly #counted: Float64Array;
  readonly #ceilings: Float64Array;
  /** The bounds that always hold. */
  readonly #zeros: Float64Array;
  readonly #ones: Float64Array;
  /** The backends by when each last got a request that nobody had cached, longest ago first. */
  readonly #coldOrder: number[];

  constructor(weights: ScorerWeights, count: number) {
    this.#hitWeight = weights.prefixCache;
    this.#queueWeight = weights.queueDepth;
    this.#kvWeight = weights.kvUtilization;
    this.#sentWeight = weights.prefixAffinity ?? 0;
    this.#coldWeight = weights.noHitLru ?? 0;
    this.#counting = Object.entries(COUNTING).flatMap(([name, scorer]) => {
      const weight = weights[name as keyof ScorerWeights];
      return weight ? [[scorer, weight] as const] : [];
    });
    this.#queue = new Float64Array(count);
    this.#counted = new Float64Array(count);
    this.#ceilings = new Float64Array(count);
    this.#zeros = new Float64Array(count);
    this.#ones = new Float64Array(count).fill(1);
    this.#coldOrder = Array.from({ length: count }, (_, at) => at);
  }

  /** Of equals it takes the first from `first` on. */
  pick(backends: BackendView, loads: Int32Array, first: number): number {
    const ceilings = this.#ceilings;
    const count = ceilings.length | 0;
    const hits = backends.hitCeilings?.() ?? this.#ones;
    const isCold = this.#count(backends, hits);
    const sent = backends.sentCeilings?.() ?? this.#ones;
    let best = this.#bound(loads, backends.kvFloors ?? this.#zeros, hits, sent) | 0;
    let bestScore = +this.#score(backends, best);
    let bestStep = (best - first + count) % count;
    for (let at = 0; at < count; at++) {
      const ceiling = +ceilings[at];
      if (ceiling < bestScore || at === best) continue;
      const step = at < first ? at - first + count : at - first;
      if (ceiling === bestScore && step > bestStep) continue;
      const score = +this.#score(backends, at);
      if (score < bestScore || (score === bestScore && step > bestStep)) continue;
      best = at;
      bestScore = score;
      bestStep = step;
    }
    if (isCold) this.#coldOrder.push(...this.#coldOrder.splice(this.#coldOrder.indexOf(best), 1));
    return best;
  }

  /** Adds up the counting scorers. Returns true if `noHitLru` found the request cached nowhere. */
  #count(backends: BackendView, hitCeilings: Float64Array): boolean {
    const coldWeight = this.#coldWeight;
    if (coldWeight === 0 && this.#counting.length === 0) return false;
    const counted = this.#counted.fill(0);
    for (const [scorer, weight] of this.#counting) {
      const score = scorer(backends);
      for (let at = 0; at < counted.length; at++) counted[at] += weight * score(at);
    }
    const order = this.#coldOrder;
    const isWarm = (at: number): boolean => hitCeilings[at] > 0 && backends.prefixHit(at) > 0;
    // A warm request would score the same everywhere.
    if (coldWeight === 0 || order.some(isWarm)) return false;
    order.forEach((at, place) => counted[at] += coldWeight * (1 - place / (order.length - 1)));
    return true;
  }

  /** Fills in the ceilings by the same sum as {@link #score}, and returns the highest's backend. */
  #bound(
    loads: Int32Array,
    kvFloors: Float64Array,
    hits: Float64Array,
    sent: Float64Array,
  ): number {
    const queue = this.#queue;
    const counted = this.#counted;
    const ceilings = this.#ceilings;
    const count = ceilings.length | 0;
    const hitWeight = +this.#hitWeight;
    const queueWeight = +this.#queueWeight;
    const kvWeight = +this.#kvWeight;
    const sentWeight = +this.#sentWeight;
    let most = 0;
    let least = loads[0] | 0;
    for (let at = 0; at < count; at++) {
      const load = loads[at] | 0;
      if (load > most) most = load;
      if (load < least) least = load;
    }
    const spread = +(most - least);
    let highest = 0;
    let highestCeiling = -1;
    for (let at = 0; at < count; at++) {
      const queued = spread === 0 ? queueWeight : queueWeight * ((most - (loads[at] | 0)) / spread);
      const ceiling = hitWeight * +hits[at] + queued + kvWeight * (1 - +kvFloors[at]) +
        sentWeight * +sent[at] + +counted[at];
      queue[at] = queued;
      ceilings[at] = ceiling;
      if (ceiling <= highestCeiling) continue;
      highest = at;
      highestCeiling = ceiling;
    }
    return highest;
  }

  #score(backends: BackendView, at: number): number {
    const hit = this.#hitWeight > 0 ? +backends.prefixHit(at) : 0;
    const sent = this.#sentWeight > 0 ? +(backends.sentHit?.(at) ?? backends.prefixHit(at)) : 0;
    return this.#hitWeight * hit + this.#queue[at] + this.#kvWeight * (1 - +backends.kvUsage(at)) +
      this.#sentWeight * sent + this.#counted[at];
  }
}
