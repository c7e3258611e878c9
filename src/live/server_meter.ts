// Follows the servers' metrics through a run. They count other clients' requests too.
import type { GaugeSeries } from "../engine/gauges.ts";
import type { Endpoint } from "./endpoint.ts";
import { type Counter, scrapeMetrics, type ServerMetrics, total } from "./server_metrics.ts";

/** A server spends milliseconds on each page, so it is asked often only while a run is young. */
const FIRST_POLL_MS = 200;
const POLL_MS = 1000;
/** A cache this full has no room for the next prompt. */
const FULL_CACHE = 0.9;
/** The share of our requests that the servers must have counted, for their counts to be of use. */
const LEAST_SEEN = 0.75;

/** Each server's metrics; none for one that has no such page. */
export function scrapeAll(endpoints: readonly Endpoint[]): Promise<ServerMetrics[]> {
  return Promise.all(
    endpoints.map((server) =>
      scrapeMetrics(server.client, server.request("/metrics")).catch(() => ({}))
    ),
  );
}

export interface Speculation {
  /** The tokens that a round yields: those accepted, and the model's own. */
  readonly acceptanceLength?: number;
  /** The tokens that a round proposes. */
  readonly speculativeTokens?: number;
}

export function speculationOf(count: (counter: Counter) => number | undefined): Speculation {
  const [drafts, proposed, accepted] = [
    count("drafts"),
    count("draftTokens"),
    count("acceptedTokens"),
  ];
  if (!drafts || accepted === undefined) return {};
  return {
    acceptanceLength: Math.round(1000 * (1 + accepted / drafts)) / 1000,
    speculativeTokens: proposed && Math.ceil(proposed / drafts),
  };
}

/** What the servers counted during a run. A figure is undefined unless all of them have it. */
export interface Growth extends Speculation {
  readonly preemptions?: number;
  readonly cacheHitRate?: number;
  /** The requests that they timed, and their means. */
  readonly requests?: number;
  readonly queueUs?: number;
  readonly prefillUs?: number;
}

/** What the engines were doing at the polls. Each engine counts once at each. */
export class Pressure {
  polls = 0;
  /** Those that found a queue, and the requests in it. */
  queuedPolls = 0;
  waiting = 0;
  /** Of those requests, the ones behind a full cache, and the ones whose blocks were on the way. */
  waitingForCache = 0;
  waitingForBlocks = 0;
  /** The polls that found a queue, by the size of the batch. */
  readonly queuedByBatch = new Map<number, number>();
  peakRunning = 0;

  /** @param promptTokens About how long the waiting prompts are. */
  add(metrics: ServerMetrics, hasPreempted: boolean, promptTokens: number): void {
    const { loads = [], loading = 0, kvCapacityTokens = Infinity } = metrics;
    const fullAt = Math.min(FULL_CACHE, 1 - promptTokens * loads.length / kvCapacityTokens);
    this.waitingForBlocks += loading;
    for (const { running, waiting, kvUsage = 0 } of loads) {
      this.polls++;
      this.peakRunning = Math.max(this.peakRunning, running);
      if (waiting === 0) continue;
      this.queuedPolls++;
      this.waiting += waiting;
      if (hasPreempted || kvUsage > fullAt) this.waitingForCache += waiting;
      this.queuedByBatch.set(running, (this.queuedByBatch.get(running) ?? 0) + 1);
    }
  }
}

/** What a meter needs of its run. */
export interface MeteredRun {
  nowUs(): number;
  completed(): number;
  /** The mean length of the prompts in flight. */
  promptTokens(): number;
  onPoll(metrics: readonly ServerMetrics[]): void;
}

export class ServerMeter {
  /** By server: its page before the run. */
  first: readonly ServerMetrics[] = [];
  pressure = new Pressure();
  /** How long the counters have been followed. */
  spanUs = 0;
  readonly #endpoints: readonly Endpoint[];
  readonly #series: GaugeSeries;
  readonly #run: MeteredRun;
  /** By server: the pages that growth counts from and to. */
  #from: readonly ServerMetrics[] = [];
  #to: readonly ServerMetrics[] = [];
  #fromUs = 0;
  /** How many requests of ours had completed before each of those was asked for. */
  #completedFrom = 0;
  #completedTo = 0;
  /** The last page is missing, or a counter fell, as when a server restarts. */
  #isBroken = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #polling: Promise<void> | undefined;
  #isRestarting = false;
  #isStopped = false;

  constructor(endpoints: readonly Endpoint[], series: GaugeSeries, run: MeteredRun) {
    this.#endpoints = endpoints;
    this.#series = series;
    this.#run = run;
  }

  /** The largest batch that one engine was seen to run. */
  get peakRunning(): number {
    return this.pressure.peakRunning;
  }

  /** Reads the pages that the run is measured from. */
  async open(): Promise<void> {
    this.first = this.#from = this.#to = await scrapeAll(this.#endpoints);
  }

  /** Polls until `close`, if there are gauges to follow. */
  start(): void {
    if (this.first.some(({ loads, kvUsage }) => loads || kvUsage !== undefined)) this.#schedule();
  }

  /** Leaves what has happened so far, such as a warm-up, out of the growth and the pressure. */
  restart(): void {
    if (!this.#hasPages || this.#isRestarting) return;
    this.#isRestarting = true;
    this.#polling = Promise.resolve(this.#polling).then(async () => {
      this.#isRestarting = false;
      if (this.#isStopped) return;
      await this.#read();
      this.#from = this.#to;
      this.#fromUs = this.#run.nowUs();
      this.#completedFrom = this.#run.completed();
      this.pressure = new Pressure();
    });
  }

  async close(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#polling;
    if (!this.#hasPages) return;
    const pages = await this.#read();
    this.#isBroken ||= !pages.every(isPage);
  }

  growth(): Growth {
    // Behind a balancer, the pages may be those of one server among several.
    const ours = this.#completedTo - this.#completedFrom;
    if (this.#grown("queued", this.#from)! < LEAST_SEEN * ours - 1) return {};
    const count = (counter: Counter): number | undefined => this.#grown(counter, this.#from);
    const ratio = (sum: Counter, over: Counter, scale = 1e6): number | undefined =>
      count(over) ? total([count(sum)! * scale / count(over)!]) : undefined;
    const queueUs = ratio("queueSeconds", "queued");
    // SGLang times no prefill, which is then what its queue leaves of its time to first token.
    const rest = total([Math.max(0, ratio("ttftSeconds", "started")! - queueUs!)]);
    return {
      ...speculationOf(count),
      preemptions: count("preemptions"),
      cacheHitRate: ratio("cacheHitTokens", "cacheQueryTokens", 1),
      requests: count("queued"),
      queueUs,
      prefillUs: ratio("prefillSeconds", "prefilled") ?? rest,
    };
  }

  get #hasPages(): boolean {
    return this.first.some(isPage);
  }

  #grown(counter: Counter, from: readonly ServerMetrics[]): number | undefined {
    if (this.#isBroken) return undefined;
    // A page may lack a histogram until it has its first sample.
    const start = (at: number): number => from[at][counter] ?? (isPage(from[at]) ? 0 : NaN);
    return total(this.#to.map((metrics, at) => metrics[counter]! - start(at)));
  }

  #schedule(): void {
    if (this.#isStopped) return;
    const waitMs = Math.min(POLL_MS, Math.max(FIRST_POLL_MS, this.#run.nowUs() / 20_000));
    this.#timer = setTimeout(() => {
      this.#polling = Promise.resolve(this.#polling).then(() => this.#poll());
    }, waitMs);
  }

  async #poll(): Promise<void> {
    const before = this.#to;
    const pages = await this.#read();
    if (this.#isStopped) return;
    const promptTokens = pages.some(({ waiting }) => waiting) ? this.#run.promptTokens() : 0;
    pages.forEach((page, at) =>
      this.pressure.add(page, page.preemptions! > before[at].preemptions!, promptTokens)
    );
    const sum = (gauge: "waiting" | "running" | "kvUsage"): number | null =>
      total(pages.map((page) => page[gauge])) ?? null;
    const kvUsage = sum("kvUsage");
    this.#series.add(this.#run.nowUs(), {
      waiting: sum("waiting"),
      running: sum("running"),
      kvUsage: kvUsage && kvUsage / pages.length,
      preemptions: this.#grown("preemptions", this.first) ?? null,
    });
    this.#run.onPoll(pages);
    this.#schedule();
  }

  /** A server that misses a poll keeps the counts of its last page. */
  async #read(): Promise<ServerMetrics[]> {
    const completed = this.#run.completed();
    const pages = await scrapeAll(this.#endpoints);
    if (pages.every(isPage)) this.#completedTo = completed;
    const hasFallen = (page: ServerMetrics, at: number): boolean =>
      (["cacheQueryTokens", "started", "preemptions", "drafts"] as const)
        .some((counter) => page[counter]! < this.#to[at][counter]!);
    this.#isBroken ||= pages.some(hasFallen);
    this.#to = pages.map((page, at) => isPage(page) ? page : this.#to[at]);
    this.spanUs = this.#run.nowUs() - this.#fromUs;
    return pages;
  }
}

function isPage(metrics: ServerMetrics): boolean {
  return Object.values(metrics).some((value) => value !== undefined);
}
