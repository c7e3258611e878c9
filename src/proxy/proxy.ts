// Puts the proxy's parts together.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Hono } from "hono";
import { type HealthCheck, healthCheck } from "../summary/health.ts";
import type { Metric } from "../http/prometheus.ts";
import type { Subject } from "../run/watch/subject.ts";
import { proxyApp } from "./app.ts";
import { Fleet, type FleetOptions } from "./fleet.ts";
import { Forwarder, type ForwarderOptions } from "./forwarder.ts";
import { Recorder, type RecorderOptions } from "./recorder.ts";

type ProxyOptions = FleetOptions & RecorderOptions & ForwarderOptions;

/** What a user may choose. */
export type ProxySettings = Omit<ProxyOptions, "clock" | "warn" | "onRow">;

/** A proxy, less the socket that it listens on and the files that it writes. */
export class RecordingProxy {
  readonly forwarder: Forwarder;
  /** The proxy as its status page sees it. */
  readonly subject: Subject & { health(): HealthCheck[] };
  readonly #fleet: Fleet;
  readonly #recorder: Recorder;

  /** Asks the backends how they are. Throws if `tr` cannot learn the size of a cache. */
  static async open(options: ProxyOptions): Promise<RecordingProxy> {
    return new RecordingProxy(await Fleet.open(options), options);
  }

  private constructor(fleet: Fleet, options: ProxyOptions) {
    const recorder = this.#recorder = new Recorder(options);
    const forwarder = this.forwarder = new Forwarder(fleet, recorder, options);
    this.#fleet = fleet;
    this.subject = {
      title: `proxy to ${fleet.upstreams.map(({ name }) => name).join(", ")}`,
      nowUs: () => options.clock.nowUs(),
      gauges(): { inFlight: number; activeSessions: number } {
        recorder.sessions.expire(options.clock.nowUs());
        return { inFlight: forwarder.open, activeSessions: recorder.sessions.size };
      },
      health: () => this.#health(),
      onBackpressure: (blocked) => forwarder.hold(blocked),
    };
  }

  /** Its routes, with those of a status page and further metrics. */
  app(status: Hono | undefined, metrics: () => Metric[]): Hono {
    const { sessions } = this.#recorder;
    return proxyApp({ fleet: this.#fleet, forwarder: this.forwarder, sessions, status, metrics });
  }

  /** Refuses new requests, gives those in flight `drainMs` to end, and then cuts them. */
  async close(drainMs: number): Promise<void> {
    const timer = setTimeout(() => this.forwarder.cut(), drainMs);
    await this.forwarder.drain();
    clearTimeout(timer);
    this.#fleet.close();
    // The last rows are handed on in the next turn.
    await nextTurn();
  }

  #health(): HealthCheck[] {
    const check = (name: string, count: number, what: string): HealthCheck =>
      healthCheck(name, { count }, count > 0 && `${count} ${what}`);
    const down = this.#fleet.scheduler.backends.filter(({ healthy }) => !healthy).length;
    return [
      check("backends", down, "of the backends are down"),
      check(
        "token_counts",
        this.#recorder.estimated,
        "replies had no usage; lengths are estimates",
      ),
      check(
        "recording",
        this.forwarder.unrecorded,
        "POSTs were neither scheduled nor recorded; only chat and text completions are",
      ),
      check("open_requests", this.forwarder.refused, "requests got 503 at --max-open-requests"),
    ];
  }
}
