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
  /** Shortcuts for a large fleet, which change no choice: every `load`, and limits on the rest. */
  readonly loads?: Int32Array;
  bounds?(): BackendBounds;
}

/** By backend. One that is absent is 0 for a floor and 1 for a ceiling. */
export interface BackendBounds {
  readonly kvFloors?: Float64Array;
  readonly hitCeilings?: Float64Array;
  readonly sentCeilings?: Float64Array;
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
  readonly #weights: ScorerWeights;
  readonly #counting: readonly (readonly [Scorer, number])[];
  /** By backend: its score for the queue, for the counting scorers, and the most that its sum can be. */
  #queue = new Float64Array(0);
  #counted = new Float64Array(0);
  #ceilings = new Float64Array(0);
  /** The backends by when each last got a request that nobody had cached, longest ago first. */
  #coldOrder: number[] = [];

  constructor(weights: ScorerWeights) {
    this.#weights = weights;
    this.#counting = Object.entries(COUNTING).flatMap(([name, scorer]) => {
      const weight = weights[name as keyof ScorerWeights];
      return weight ? [[scorer, weight] as const] : [];
    });
  }

  /** Of equals it takes the first from `first` on. */
  pick(backends: BackendView, loads: ArrayLike<number>, first: number): number {
    const { count } = backends;
    if (this.#queue.length !== count) this.#resize(count);
    const bounds = backends.bounds?.() ?? {};
    const isCold = this.#count(backends, bounds);
    let best = this.#bound(loads, bounds);
    let bestScore = this.#score(backends, best);
    let bestStep = (best - first + count) % count;
    const ceilings = this.#ceilings;
    for (let at = 0; at < count; at++) {
      if (ceilings[at] < bestScore || at === best) continue;
      const step = at < first ? at - first + count : at - first;
      if (ceilings[at] === bestScore && step > bestStep) continue;
      const score = this.#score(backends, at);
      if (score < bestScore || (score === bestScore && step > bestStep)) continue;
      best = at;
      bestScore = score;
      bestStep = step;
    }
    if (isCold) this.#coldOrder.push(...this.#coldOrder.splice(this.#coldOrder.indexOf(best), 1));
    return best;
  }

  #resize(count: number): void {
    this.#queue = new Float64Array(count);
    this.#counted = new Float64Array(count);
    this.#ceilings = new Float64Array(count);
    this.#coldOrder = Array.from({ length: count }, (_, at) => at);
  }

  /** Adds up the counting scorers. Returns true if `noHitLru` found the request cached nowhere. */
  #count(backends: BackendView, { hitCeilings }: BackendBounds): boolean {
    const { noHitLru = 0 } = this.#weights;
    if (noHitLru === 0 && this.#counting.length === 0) return false;
    const counted = this.#counted.fill(0);
    for (const [scorer, weight] of this.#counting) {
      const score = scorer(backends);
      for (let at = 0; at < counted.length; at++) counted[at] += weight * score(at);
    }
    const order = this.#coldOrder;
    const isWarm = (at: number): boolean => hitCeilings?.[at] !== 0 && backends.prefixHit(at) > 0;
    // A warm request would score the same everywhere.
    if (noHitLru === 0 || order.some(isWarm)) return false;
    order.forEach((at, place) => counted[at] += noHitLru * (1 - place / (order.length - 1)));
    return true;
  }

  /** Fills in the ceilings by the same sum as {@link #score}, and returns the highest's backend. */
  #bound(loads: ArrayLike<number>, bounds: BackendBounds): number {
    const { prefixCache, queueDepth, kvUtilization, prefixAffinity = 0 } = this.#weights;
    const { kvFloors, hitCeilings, sentCeilings } = bounds;
    const [queue, counted, ceilings] = [this.#queue, this.#counted, this.#ceilings];
    let most = 0;
    let least = Infinity;
    for (let at = 0; at < ceilings.length; at++) {
      if (loads[at] > most) most = loads[at];
      if (loads[at] < least) least = loads[at];
    }
    const spread = most - least;
    let highest = 0;
    for (let at = 0; at < ceilings.length; at++) {
      queue[at] = queueDepth * (spread === 0 ? 1 : (most - loads[at]) / spread);
      ceilings[at] = prefixCache * (hitCeilings ? hitCeilings[at] : 1) + queue[at] +
        kvUtilization * (kvFloors ? 1 - kvFloors[at] : 1) +
        prefixAffinity * (sentCeilings ? sentCeilings[at] : 1) + counted[at];
      if (ceilings[at] > ceilings[highest]) highest = at;
    }
    return highest;
  }

  #score(backends: BackendView, at: number): number {
    const { prefixCache, kvUtilization, prefixAffinity = 0 } = this.#weights;
    const sentHit = prefixAffinity > 0 ? backends.sentHit?.(at) ?? backends.prefixHit(at) : 0;
    return (prefixCache > 0 ? prefixCache * backends.prefixHit(at) : 0) + this.#queue[at] +
      kvUtilization * (1 - backends.kvUsage(at)) + prefixAffinity * sentHit + this.#counted[at];
  }
}
