// The requests that a fit is held to, and what a simulated server makes of them.
import { COMPLETED } from "../engine/outcomes.ts";
import { DEFAULT_SCENARIO } from "../engine/scenario.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { Simulation } from "../sim/simulation.ts";
import { Workload } from "../workload/workload.ts";
import { spreadOf } from "../summary/figures.ts";
import { BLANK } from "../trace/record.ts";
import { excerptOf } from "./excerpt.ts";
import { isStreamed, type Observation, type ObservedRun } from "./observed.ts";
import { inFlightAtSend } from "./occupancy.ts";

/** Neighbours share their fate, so whole stretches are held out: one in five, of twenty. */
const STRETCHES = 20;
const HELD_OUT_EVERY = 5;
/** Edges are dropped only while they are no more than this share of a trace. */
const MOST_EDGE_SHARE = 0.2;
const GROUP_SIZE = 12;
const MOST_PARTS = 6;
const PROBE_GROUPS = 16;

/** A wait below this share of its prompt's arithmetic shows that the prompt was cached. */
const CACHED_WAIT_SHARE = 0.7;
const LEAST_KEPT_SHARE = 0.6;

/** By position in {@link Sample.requests}. NaN where a request did not complete. */
export interface Prediction {
  readonly ttftUs: Float64Array;
  readonly e2eUs: Float64Array;
  readonly cachedTokens: Float64Array;
}

export class Sample {
  /** Run after run, each in the order sent. */
  readonly requests: Observation[] = [];
  /** Positions in `requests`. */
  fitted: number[] = [];
  readonly heldOut: number[] = [];
  /** The fitted requests that were streamed, in groups of like prompts sent at like loads. */
  alike: number[][] = [];
  /** Requests that are simulated but not compared: at a trace's ends, and near a hidden cache hit. */
  readonly discounted = { edges: 0, near_hidden_hits: 0 };
  /** Prompts that the server must have had cached, though the trace shows no cause. */
  hiddenHits = 0;
  /** Whether some run is simulated only in part. */
  isExcerpt = false;
  readonly #runs: { workload: Workload; positions: Map<number, number>; isProbe?: boolean }[] = [];
  /** By position: the requests in flight when it was sent. */
  readonly #loads: number[] = [];

  /** @param most Compare about so many requests, if the runs have far more. */
  constructor(runs: readonly ObservedRun[], most = Infinity) {
    const total = runs.reduce((sum, { requests }) => sum + requests.length, 0);
    for (const run of runs) {
      const { isProbe } = run;
      const kept = isProbe ? run.requests : withoutEdges(run);
      const excerpt = isProbe ? undefined : excerptOf(run, most * run.requests.length / total);
      const inFlight = inFlightAtSend(run.requests);
      const positions = new Map<number, number>();
      kept.forEach((request, at) => {
        if (excerpt && !excerpt.compared.has(request.id)) return;
        const stretch = Math.floor(at / kept.length * STRETCHES);
        const isHeldOut = !isProbe && stretch % HELD_OUT_EVERY === 2;
        (isHeldOut ? this.heldOut : this.fitted).push(this.requests.length);
        this.#loads.push(inFlight.get(request)!);
        positions.set(request.id, this.requests.push(request) - 1);
      });
      this.discounted.edges += run.requests.length - kept.length;
      this.isExcerpt ||= excerpt !== undefined;
      this.#runs.push({ workload: new Workload((excerpt ?? run).trace), positions, isProbe });
    }
    this.#group();
  }

  /** Simulates every run, each request at the time that it was really sent. */
  predict(config: SimulatorConfig): Prediction {
    const ttftUs = new Float64Array(this.requests.length).fill(NaN);
    const [e2eUs, cachedTokens] = [ttftUs.slice(), ttftUs.slice()];
    for (const { workload, positions } of this.#runs) {
      const { outcomes } = new Simulation(workload, DEFAULT_SCENARIO, config).run().engine;
      for (let row = 0; row < outcomes.length; row++) {
        const at = positions.get(outcomes.id.get(row));
        if (at === undefined || outcomes.fate.get(row) !== COMPLETED) continue;
        ttftUs[at] = outcomes.ttftUs.get(row);
        e2eUs[at] = outcomes.e2eUs.get(row);
        cachedTokens[at] = outcomes.cachedTokens.get(row);
      }
    }
    return { ttftUs, e2eUs, cachedTokens };
  }

  /**
   * Finds the prompts that were answered sooner than this server could compute them. The simulation
   * does compute them, and so holds up every reply under way, which would pass for a server that
   * gets faster under load. Those requests are no longer fitted, unless too few would be left.
   */
  discountHiddenHits(config: SimulatorConfig): void {
    const { perPromptTokenUs, perExcessTokenUs, kneeTokens } = config.instance.latency;
    const { cachedTokens } = this.predict(config);
    const spoiled = new Set<number>();
    for (const { positions } of this.#runs) {
      let nextHitUs = Infinity;
      for (const at of [...positions.values()].reverse()) {
        const { sentUs, ttftUs, e2eUs, promptTokens } = this.requests[at];
        const tokens = promptTokens - cachedTokens[at] - kneeTokens;
        const leastUs = tokens * (perPromptTokenUs + perExcessTokenUs) * CACHED_WAIT_SHARE;
        // A server that tells its hits has none that are hidden but those that it tells.
        const told = this.requests[at].cachedTokens;
        const mayHide = told === BLANK || told > cachedTokens[at];
        if (mayHide && isStreamed(this.requests[at]) && ttftUs < leastUs) {
          this.hiddenHits++;
          nextHitUs = sentUs;
        }
        if (nextHitUs < sentUs + e2eUs) spoiled.add(at);
      }
    }
    const kept = this.fitted.filter((at) => !spoiled.has(at));
    if (kept.length < this.fitted.length * LEAST_KEPT_SHARE) return;
    this.discounted.near_hidden_hits = this.fitted.length - kept.length;
    this.fitted = kept;
    this.#group();
  }

  #group(): void {
    const probes = this.#runs.filter(({ isProbe }) => isProbe)
      .map(({ positions }) => [...positions.values()]);
    const probed = new Set(probes.flat());
    const hasWait = (at: number): boolean => isStreamed(this.requests[at]);
    const streamed = this.fitted.filter((at) => hasWait(at) && !probed.has(at));
    const parts = Math.min(MOST_PARTS, Math.ceil(Math.sqrt(streamed.length / GROUP_SIZE)));
    this.alike = [
      ...probes.flatMap((own) => split(own.filter(hasWait), PROBE_GROUPS, (at) => at)),
      ...split(streamed, parts, (at) => this.requests[at].promptTokens)
        .flatMap((part) => split(part, parts, (at) => this.#loads[at])),
    ];
  }
}

/**
 * A trace's first requests may have run beside others that it does not hold, or on a cold server,
 * and its last ones likewise. A short trace keeps both, unless its warm-up is known to be missing.
 */
function withoutEdges({ requests, trace, leftOut }: ObservedRun): readonly Observation[] {
  if (requests.length === 0) return requests;
  const spanUs = spreadOf(Float64Array.from(requests, ({ e2eUs }) => e2eUs)).percentile(90);
  const later = requests.filter(({ sentUs }) => sentUs >= requests[0].sentUs + spanUs);
  const inner = later.filter(({ sentUs }) => sentUs <= requests.at(-1)!.sentUs - spanUs);
  if (inner.length >= requests.length * (1 - MOST_EDGE_SHARE)) return inner;
  const isWarmUpMissing = trace.header.warm_up_requests > leftOut.warm_up;
  if (!isWarmUpMissing) return requests;
  return requests.slice(Math.min(requests.length - later.length, requests.length >> 1));
}

/** Cuts positions into equal parts, in the order of a key. */
function split(positions: number[], parts: number, keyOf: (at: number) => number): number[][] {
  const sorted = positions.toSorted((a, b) => keyOf(a) - keyOf(b));
  const cut = (part: number): number => Math.floor(part * sorted.length / parts);
  return Array.from({ length: parts }, (_, part) => sorted.slice(cut(part), cut(part + 1)))
    .filter((part) => part.length > 0);
}
