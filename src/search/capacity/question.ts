// What is asked of the server, and what a simulator answers.
import { type Scenario, withLoad } from "../../engine/scenario.ts";
import { type SimulatorConfig } from "../../sim/config.ts";
import { Simulation } from "../../sim/simulation.ts";
import type { ProfiledConfig } from "../../summary/profile_range.ts";
import { rowsWhere, spreadOf } from "../../summary/figures.ts";
import type { Trace } from "../../trace/trace.ts";
import { Workload } from "../../workload/workload.ts";
import { type Load, withExactRate } from "../live_load.ts";
import { type Cell, type CellContext, proberOf, runCell } from "../sweep/cell.ts";
import { answerNear } from "../sweep/doubt.ts";
import { type Job, jobAt } from "../sweep/job.ts";
import type { Measurement } from "../sweep/measurement.ts";
import type { CellResult, Point } from "../sweep/result.ts";
import { localBench } from "../sweep/run.ts";
import { canLoop, simulatePoint } from "../sweep/simulated_point.ts";

/** An answer from points of this many requests varies by a few percent with the seed. */
const FULL_REQUESTS = 10_000;
const ROUGH_SHARE = 0.15;
const SEED_STEPS = [0, 1, 2];
/** The keys of a simulator that change no point. */
const REMARKS = ["seen", "doubt"];
/** Where this share of requests hit the cache, it must also keep the contexts of idle sessions. */
const NOTABLE_HITS = 0.05;
const KEPT_CONTEXTS = 3;
/** Of a live run's length. */
const RAMPUP_SHARE = 0.2;

export class Question {
  readonly search: NonNullable<Cell["search"]>;
  readonly attainment: number;
  readonly workload: Workload;
  readonly job: Job;
  readonly #context: CellContext;
  readonly #requests: { readonly full: number; readonly rough: number };
  #guess: number;
  #typical: Job | undefined;

  constructor(
    trace: Trace,
    { job, search }: Pick<Cell, "job" | "search">,
    attainment: number,
    requests = FULL_REQUESTS,
  ) {
    this.#requests = { full: requests, rough: requests * ROUGH_SHARE };
    this.job = job;
    this.search = search!;
    this.attainment = attainment;
    this.workload = new Workload(trace, job.sessions);
    this.#guess = this.search.start;
    const bench = localBench(trace);
    const cell = { index: 0, settings: {}, job };
    const known = new Map<string, Promise<Measurement | undefined>>();
    const measure = (job: Job): Promise<Measurement | undefined> => {
      const key = JSON.stringify(job, (name, value) => REMARKS.includes(name) ? undefined : value);
      if (!known.has(key)) known.set(key, bench.measure(job, cell));
      return known.get(key)!;
    };
    this.#context = { attainment, width: 1, measure };
  }

  /** The highest load that a simulator carries, roughly. 0 if there is none. */
  async roughAnswer(simulator: SimulatorConfig): Promise<number> {
    return (await this.#near(simulator, this.#requests.rough, 0.1))?.value ?? 0;
  }

  /** The point at that load, from full runs. */
  async answer(simulator: SimulatorConfig): Promise<Point | undefined> {
    if (await this.roughAnswer(simulator) === 0) return undefined;
    const { full } = this.#requests;
    if (this.#typical) return await this.#near(simulator, full, 0.02);
    // The seed with the middle answer serves from here on, which halves the part of chance.
    const { scenario } = this.job;
    const draws: { job: Job; best?: Point }[] = [];
    for (const step of SEED_STEPS) {
      const job = this.#typical = {
        ...this.job,
        scenario: { ...scenario, seed: scenario.seed + step },
      };
      draws.push({ job, best: await this.#near(simulator, full, 0.02) });
    }
    const [, { job, best }] = draws.sort((a, b) => (a.best?.value ?? 0) - (b.best?.value ?? 0));
    this.#typical = job;
    return best;
  }

  /** A whole search, with its curve and its range. It repeats no point of the search for `best`. */
  async fullAnswer(simulator: ProfiledConfig, best?: Point): Promise<CellResult> {
    const job = { ...this.#typical ?? this.job, simulator, leastRequests: this.#requests.full };
    const near = best && { start: best.value!, stride: 1.02, precision: 0.025, isRough: true };
    const search = { ...this.search, ...near };
    const context = { ...this.#context, findsRange: true };
    return await runCell({ index: 0, settings: {}, job, search }, context);
  }

  /** The most requests, and tokens of theirs, that a simulator has under way at a load. */
  demandAt(simulator: SimulatorConfig, value: number): { requests: number; tokens: number } {
    const { scenario } = jobAt(this.job, this.search.kind, value);
    const { sessions, table } = this.workload.trace;
    const slots = scenario.traffic.kind === "concurrent" ? 4 * value : 0;
    const numSessions = Math.max(
      slots,
      Math.ceil(this.#requests.rough * sessions.count / table.length),
    );
    const isLooped = canLoop(this.workload, scenario);
    const simulation = new Simulation(
      this.workload,
      isLooped ? { ...scenario, numSessions } : scenario,
      simulator,
    );
    const [now, most] = [{ requests: 0, tokens: 0 }, { requests: 0, tokens: 0 }];
    simulation.engine.observe({
      onRequest(type, { sentUs, promptTokens, outputTokens }): void {
        const change = type === "send" ? 1 : type === "end" && sentUs >= 0 ? -1 : 0;
        most.requests = Math.max(most.requests, now.requests += change);
        // Long replies stay longest, and are on average half done.
        now.tokens += change * (promptTokens + outputTokens / 2);
        most.tokens = Math.max(most.tokens, now.tokens);
      },
    });
    const { outcomes: { length, cachedTokens } } = simulation.run();
    const hits = rowsWhere(length, (row) => cachedTokens.get(row) > 0).length;
    return hits > NOTABLE_HITS * length ? { ...most, tokens: KEPT_CONTEXTS * most.tokens } : most;
  }

  /** Whether its prompts may begin alike. */
  get sharesPrefixes(): boolean {
    const { table: { columns }, sessions } = this.workload.trace;
    return columns.prefixGroup.used || columns.hashIds.used || sessions.named > 0;
  }

  /** A prompt that few of the trace's are longer than. */
  get longPrompt(): number {
    return spreadOf(Float64Array.from(this.workload.prompts.promptTokens)).percentile(99);
  }

  /** A run of the workload that sends for so long. */
  loadAt(value: number, stopAtUs: number, seedStep: number): Load {
    const { workload, job: { scenario: given, slos } } = this;
    let traffic = withLoad(given.traffic, value);
    if (traffic.kind === "concurrent") {
      traffic = { ...traffic, rampupUs: Math.round(stopAtUs * RAMPUP_SHARE) };
    }
    const timed: Scenario = {
      ...given,
      traffic,
      seed: given.seed + seedStep,
      endless: canLoop(workload, { ...given, traffic }),
      warmUpRequests: undefined,
    };
    return { workload, scenario: withExactRate(workload, timed, stopAtUs), slos, stopAtUs };
  }

  /** What a simulator makes of such a run. */
  rehearse(simulator: SimulatorConfig, { scenario, slos, stopAtUs }: Load): Measurement {
    const { sessions } = this.job;
    return simulatePoint(this.workload, { sessions, scenario, slos, stopAtUs, simulator });
  }

  async #near(
    simulator: SimulatorConfig,
    leastRequests: number,
    precision: number,
  ): Promise<Point | undefined> {
    const probe = proberOf(this.search, this.#context);
    let best: Point | undefined;
    const job = { ...this.#typical ?? this.job, simulator, leastRequests };
    await answerNear(job, this.search, this.#guess, async (job, value) => {
      const tried = await probe(job, value);
      if (tried?.passed && value > (best?.value ?? 0)) best = tried.point;
      return tried;
    }, precision);
    this.#guess = best?.value ?? this.#guess;
    return best;
  }
}
