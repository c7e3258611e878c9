// The requests that a fit is held to, and what a simulated server makes of them.
import { COMPLETED } from "../../engine/outcomes.ts";
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { Simulation } from "../../sim/simulation.ts";
import { Workload } from "../../workload/workload.ts";
import { spreadOf } from "../figures.ts";
import { isStreamed, type Observation, type ObservedRun } from "../observed.ts";
import { inFlightAtSend } from "./occupancy.ts";

/** Neighbours share their fate, so whole stretches are held out: one in five, of twenty. */
const STRETCHES = 20;
const HELD_OUT_EVERY = 5;
/** Edges are dropped only while they are no more than this share of a trace. */
const MOST_EDGE_SHARE = 0.2;
const GROUP_SIZE = 12;
const MOST_PARTS = 6;

/** Latencies by position in {@link Sample.requests}. NaN where a request did not complete. */
export interface Prediction {
  readonly ttftUs: Float64Array;
  readonly e2eUs: Float64Array;
}

export class Sample {
  /** Run after run, each in the order sent. */
  readonly requests: Observation[] = [];
  /** Positions in `requests`. */
  readonly fitted: number[] = [];
  readonly heldOut: number[] = [];
  /** The fitted requests that were streamed, in groups of like prompts sent at like loads. */
  readonly alike: number[][];
  /** Requests at a trace's start or end, which are simulated but not compared. */
  discounted = 0;
  readonly #runs: { workload: Workload; positions: Map<number, number> }[] = [];

  constructor(runs: readonly ObservedRun[]) {
    const loads: number[] = [];
    for (const run of runs) {
      const kept = withoutEdges(run);
      const inFlight = inFlightAtSend(run.requests);
      const positions = new Map<number, number>();
      kept.forEach((request, at) => {
        const isHeldOut = Math.floor(at / kept.length * STRETCHES) % HELD_OUT_EVERY === 2;
        (isHeldOut ? this.heldOut : this.fitted).push(this.requests.length);
        loads.push(inFlight.get(request)!);
        positions.set(request.id, this.requests.push(request) - 1);
      });
      this.discounted += run.requests.length - kept.length;
      this.#runs.push({ workload: new Workload(run.trace), positions });
    }
    const streamed = this.fitted.filter((at) => isStreamed(this.requests[at]));
    const parts = Math.min(MOST_PARTS, Math.ceil(Math.sqrt(streamed.length / GROUP_SIZE)));
    this.alike = split(streamed, parts, (at) => this.requests[at].promptTokens)
      .flatMap((part) => split(part, parts, (at) => loads[at]));
  }

  /** Simulates every run, each request at the time that it was really sent. */
  predict(config: SimulatorConfig): Prediction {
    const ttftUs = new Float64Array(this.requests.length).fill(NaN);
    const e2eUs = ttftUs.slice();
    for (const { workload, positions } of this.#runs) {
      const { outcomes } = new Simulation(workload, DEFAULT_SCENARIO, config).run().engine;
      for (let row = 0; row < outcomes.length; row++) {
        const at = positions.get(outcomes.id.get(row));
        if (at === undefined || outcomes.fate.get(row) !== COMPLETED) continue;
        ttftUs[at] = outcomes.ttftUs.get(row);
        e2eUs[at] = outcomes.e2eUs.get(row);
      }
    }
    return { ttftUs, e2eUs };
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
