// Runs the program scheduler on the real clock, and keeps it told of its backends.
import { InputError, RunError, type Warn } from "../errors.ts";
import { type ProgramOptions, ProgramScheduler } from "../routing/program_scheduler.ts";
import { Upstream } from "./upstream.ts";

const PROBE_EVERY_MS = 1000;
/** A healthy backend is asked on every fifth turn, a dead or doubtful one on each. */
const HEALTHY_PROBE_TURNS = 5;
/** One slow answer from a busy backend must not cost all its programs their cache. */
const MISSES_TO_DIE = 2;

/** A request in the scheduler's hands. */
export interface Ticket {
  /** Called when a request that had to wait may go. */
  resume(backend: number, pausedUs: number): void;
  /** Answers a waiting request with an error instead. */
  refuse(status: number, message: string): void;
}

/** What the fleet is made from. */
export interface FleetOptions {
  backends: readonly URL[];
  /** PEM certificates to trust. */
  ca?: string;
  /** Whether any certificate is taken. */
  trustsAny?: boolean;
  /** An egress proxy to reach the backends through. */
  proxy?: URL;
  /** The name of a proxy variable that is set, and that we do not obey. */
  proxyVariable?: string;
  programs: ProgramOptions;
  /** For every backend, in place of what it reports. */
  capacityTokens?: number;
  clock: { nowUs(): number };
  warn: Warn;
}

function hintOf({ proxy, proxyVariable }: FleetOptions): string {
  if (proxy) return `; it is reached through ${proxy.origin}`;
  return proxyVariable ? `; ${proxyVariable} is not obeyed, but --proxy-url is` : "";
}

/** The backends and their scheduler. */
export class Fleet {
  readonly scheduler: ProgramScheduler<Ticket>;
  readonly upstreams: readonly Upstream[];
  readonly mayPause: boolean;
  readonly #options: FleetOptions;
  readonly #misses: number[];
  readonly #checks: (Promise<void> | undefined)[] = [];
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  #closed = false;

  /** Asks each backend how it is, and under `tr` how large its cache is. */
  static async open(options: FleetOptions): Promise<Fleet> {
    const { backends, ca, proxy, trustsAny, programs, capacityTokens } = options;
    const upstreams = backends.map((url) => new Upstream(url, { ca, proxy, trustsAny }));
    await Promise.all(upstreams.map((upstream) => upstream.findBase()));
    const asking = programs.router === "tr" && capacityTokens === undefined;
    const found = await Promise.all(upstreams.map(async (upstream) => ({
      up: await upstream.isUp(),
      tokens: asking ? await upstream.capacityTokens() : capacityTokens ?? NaN,
    })));
    const unknown = found.findIndex(({ tokens }) => tokens === undefined);
    if (unknown >= 0) {
      for (const { client } of upstreams) client.close();
      const need = `--router tr needs the KV cache size of ${upstreams[unknown].name}`;
      const remedy = "give it with --kv-capacity-tokens";
      if (!found[unknown].up) {
        throw new RunError(`${need}, which is down. Start it, or ${remedy}${hintOf(options)}.`);
      }
      throw new InputError(
        `${need}, and neither its /metrics nor its server info has it: ${remedy}.`,
      );
    }
    const fleet = new Fleet(options, upstreams, found.map(({ tokens }) => tokens!));
    found.forEach(({ up }, index) => fleet.setHealthy(index, up));
    return fleet;
  }

  private constructor(options: FleetOptions, upstreams: Upstream[], capacities: number[]) {
    this.#options = options;
    this.upstreams = upstreams;
    this.mayPause = options.programs.router === "tr";
    this.scheduler = new ProgramScheduler(options.programs, capacities);
    this.#misses = capacities.map(() => 0);
    this.#repeat(options.programs.intervalUs / 1000, () => this.#tick());
    for (const index of capacities.keys()) {
      let turn = 0;
      this.#repeat(PROBE_EVERY_MS, async () => {
        if (++turn % HEALTHY_PROBE_TURNS === 0 || this.#misses[index] > 0) await this.#probe(index);
      });
    }
  }

  /** Whether any backend is healthy. */
  get healthy(): boolean {
    return this.scheduler.backends.some(({ healthy }) => healthy);
  }

  /** The backend for a request that belongs to no program: the first, so that it is always one. */
  get primary(): number {
    return Math.max(0, this.scheduler.backends.findIndex(({ healthy }) => healthy));
  }

  /** Takes a backend out of use, or back into it. */
  setHealthy(index: number, healthy: boolean): void {
    const backend = this.scheduler.backends[index];
    this.#misses[index] = healthy ? 0 : MISSES_TO_DIE;
    if (backend.healthy === healthy || this.#closed) return;
    backend.healthy = healthy;
    const state = healthy
      ? "is healthy again"
      : `is down, and skipped until it is healthy${hintOf(this.#options)}`;
    this.#options.warn(`backend ${this.upstreams[index].name} ${state}`);
  }

  /** Asks a backend that has dropped a request how it is. Those dropped together ask once. */
  check(index: number): Promise<void> {
    return this.#checks[index] ??= this.upstreams[index].isUp().then((up) => {
      this.#checks[index] = undefined;
      this.setHealthy(index, up);
    });
  }

  close(): void {
    this.#closed = true;
    for (const timer of this.#timers) clearTimeout(timer);
    for (const { client } of this.upstreams) client.close();
  }

  /** Each wait starts when the work before it has ended, so slow backends never pile work up. */
  #repeat(everyMs: number, work: () => Promise<void>): void {
    if (this.#closed) return;
    const timer = setTimeout(async () => {
      this.#timers.delete(timer);
      await work();
      this.#repeat(everyMs, work);
    }, everyMs);
    this.#timers.add(timer);
  }

  async #probe(index: number): Promise<void> {
    const up = await this.upstreams[index].isUp();
    if (up || ++this.#misses[index] >= MISSES_TO_DIE) this.setHealthy(index, up);
  }

  async #tick(): Promise<void> {
    if (this.mayPause) {
      await Promise.all(this.upstreams.map((_, index) => this.#refresh(index)));
    }
    if (this.#closed) return;
    for (const { request, backend, pausedUs } of this.scheduler.tick(this.#options.clock.nowUs())) {
      request.resume(backend, pausedUs);
    }
  }

  async #refresh(index: number): Promise<void> {
    const backend = this.scheduler.backends[index];
    if (!backend.healthy) return;
    const metrics = await this.upstreams[index].metrics();
    const { kvCapacityTokens, kvUsage, running = Infinity, waiting = 0 } = metrics;
    // A backend may have been restarted with another size.
    const size = kvCapacityTokens ?? backend.capacityTokens;
    backend.capacityTokens = this.#options.capacityTokens ?? size;
    // A request on its way there or back holds no cache either, and must not pass for sharing.
    const sent = [...backend.programs].reduce((count, { inFlight }) => count + inFlight, 0);
    const inTransitTokens = running < sent ? backend.reasoningTokens * (1 - running / sent) : 0;
    const usedTokens = kvUsage === undefined ? Infinity : kvUsage * size + inTransitTokens;
    this.scheduler.report(index, { usedTokens, waitingRequests: waiting });
  }
}
