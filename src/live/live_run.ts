// The engine and real servers on the real clock.
import { Engine } from "../engine/engine.ts";
import { GaugeSeries } from "../engine/gauges.ts";
import { COMPLETED } from "../engine/outcomes.ts";
import type { Request } from "../engine/session.ts";
import type { Command, Scenario } from "../engine/scenario.ts";
import { DEFAULT_ROUTING, type RoutingConfig } from "../routing/policies.ts";
import { BLANK } from "../trace/record.ts";
import type { Workload } from "../workload/workload.ts";
import { Balancer } from "./balancer.ts";
import { Composer } from "./composer.ts";
import type { Servers } from "./connect.ts";
import { type Flight, flightOf } from "./flight.ts";
import { LoopMonitor } from "./loop_monitor.ts";
import { RealClock } from "./real_clock.ts";
import { addTokenGaps } from "./reply/timing.ts";
import { ServerMeter } from "./server_meter.ts";
import { Tally } from "./tally.ts";
import { LiveTarget } from "./target.ts";

export interface LiveOptions {
  maxConcurrency?: number;
  routing?: RoutingConfig;
  /** When to stop sending and let what is in flight end. */
  stopAtUs?: number;
  /** Hears of each ended request, while `flightOf` still has its details. */
  onEnded?(request: Request): void;
}

export class LiveRun {
  readonly engine: Engine;
  readonly servers: Servers;
  readonly target: LiveTarget;
  readonly clock = new RealClock(() => this.#turn());
  readonly tally = new Tally();
  readonly loop = new LoopMonitor();
  readonly series = new GaugeSeries();
  readonly meter: ServerMeter;
  readonly #options: LiveOptions;
  readonly #balancer: Balancer;
  #stopAtUs: number;
  #blocked = false;
  /** Set while the clock runs. */
  #onFinished: (() => void) | undefined;

  constructor(workload: Workload, scenario: Scenario, servers: Servers, options: LiveOptions = {}) {
    this.servers = servers;
    this.#options = options;
    this.#stopAtUs = options.stopAtUs ?? Infinity;
    this.#balancer = new Balancer(servers.endpoints.length, options.routing ?? DEFAULT_ROUTING);
    this.meter = new ServerMeter(servers.endpoints, this.series, {
      nowUs: () => this.nowUs(),
      completed: () => this.tally.completed,
      promptTokens: () => this.#meanPromptTokens(),
      onPoll: (pages) =>
        pages.forEach(({ kvUsage = 0 }, at) => this.#balancer.kvUsage[at] = kvUsage),
    });
    this.target = new LiveTarget({
      servers,
      composer: new Composer(servers, workload),
      balancer: this.#balancer,
      clock: this.clock,
      maxConcurrency: options.maxConcurrency ?? Infinity,
      end: (request, fate, endUs) => {
        this.engine.end(request, fate, endUs, Math.max(this.engine.nowUs + 1, endUs));
        this.#setAlarm();
      },
    });
    this.engine = new Engine(
      workload,
      { ...scenario, targetTimesOut: true },
      this.target,
    );
    this.engine.observe({
      onRequest: (type, request) => type === "end" && this.#onEnded(request),
    });
  }

  /** Runs to the end. The clock starts once `ready`, if given, has resolved. */
  async run(ready?: () => Promise<void>): Promise<void> {
    await this.meter.open();
    await ready?.();
    this.meter.start();
    this.loop.start();
    await new Promise<void>((resolve) => {
      this.#onFinished = resolve;
      this.clock.reset();
      this.#turn();
    });
    this.loop.stop();
    await Promise.all([this.target.releaser?.settled(), this.meter.close()]);
  }

  /** Carries out a command now. Before the start, it counts as given at time 0. */
  command(command: Command): void {
    this.engine.command(command, this.nowUs());
    if (command.type === "stop") this.target.dropWaiting();
    this.#turn();
  }

  /** While the run's writers are behind, requests that fall due wait. */
  setBlocked(blocked: boolean): void {
    this.#blocked = blocked;
    // Not a turn: this may be called from within one.
    if (!blocked && this.#onFinished) this.clock.setAlarm(0);
  }

  /** The run's time, which stands still before its start and after its end. */
  nowUs(): number {
    return Math.max(this.engine.nowUs, this.#onFinished ? this.clock.nowUs() : 0);
  }

  /** A streamed or unsent request that was due before a time and has no token yet, if any. */
  silentSince(timeUs: number): Request | undefined {
    return this.engine.inFlight.find((request) => {
      const flight = flightOf(request);
      return request.dueUs < timeUs &&
        (!flight || (flight.streaming && flight.completion.reply.deltas === 0));
    });
  }

  #turn(): void {
    const { engine, target } = this;
    if (!this.#onFinished) return;
    const nowUs = this.nowUs();
    if (nowUs >= this.#stopAtUs) {
      engine.command({ type: "stop", reason: "duration" }, Math.max(engine.nowUs, this.#stopAtUs));
      target.dropWaiting();
      this.#stopAtUs = Infinity;
    }
    engine.runUntil(nowUs);
    target.hold(this.#blocked);
    target.pause(engine.paused);
    target.flush();
    this.#setAlarm();
    if (!engine.finished) return;
    this.#onFinished();
    this.#onFinished = undefined;
  }

  #setAlarm(): void {
    const { engine } = this;
    this.clock.setAlarm(engine.finished ? Infinity : Math.min(engine.nextTimeUs(), this.#stopAtUs));
  }

  #onEnded(request: Request): void {
    const flight = flightOf(request);
    if (request.isWarmUp) this.#onWarmedUp();
    else if (flight) this.#count(request, flight);
    this.#options.onEnded?.(request);
    request.targetState = undefined;
  }

  /** The servers' counters start anew after the warm-up, unless that would lose much of the run. */
  #onWarmedUp(): void {
    const { inFlight, outcomes } = this.engine;
    if (outcomes.length > outcomes.warmUp || inFlight.some(({ isWarmUp }) => isWarmUp)) return;
    this.meter.restart();
  }

  #count(request: Request, flight: Flight): void {
    const { tally, engine: { outcomes } } = this;
    const hadCache = tally.usageHasCache;
    tally.add(request, flight);
    if (request.fate !== "completed") return;
    addTokenGaps(outcomes.itlUs, flight.timing!);
    // Some servers leave the count out when it is zero, which shows only once one is not.
    if (!tally.usageHasCache) return;
    if (request.cachedTokens === BLANK) request.cachedTokens = 0;
    for (let row = hadCache ? outcomes.length - 1 : 0; row < outcomes.length; row++) {
      const isBlank = outcomes.cachedTokens.get(row) === BLANK;
      if (isBlank && outcomes.fate.get(row) === COMPLETED) outcomes.cachedTokens.set(row, 0);
    }
  }

  #meanPromptTokens(): number {
    const { inFlight } = this.engine;
    return inFlight.reduce((sum, { promptTokens }) => sum + promptTokens, 0) / inFlight.length || 0;
  }
}
