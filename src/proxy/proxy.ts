// Puts the proxy's parts together.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Hono } from "hono";
import { type HealthCheck, healthCheck } from "../summary/health.ts";
import type { Subject } from "../run/watch/subject.ts";
import type { TraceNotes } from "../trace/header.ts";
import { type OwnRoutes, proxyApp } from "./app.ts";
import { Fleet, type FleetOptions } from "./fleet.ts";
import { Forwarder, type ForwarderOptions } from "./forwarder.ts";
import { Omissions } from "./omissions.ts";
import { Recorder, type RecorderOptions } from "./recorder.ts";

type ProxyOptions = FleetOptions & Omit<RecorderOptions, "onCaveat"> & ForwarderOptions & {
  /** Hears that `notes` has changed, so that the trace has them even if the proxy is killed. */
  onNotes?(): void;
};

/** The first change is told at once; counts that keep growing, no more often than this. */
const NOTES_EVERY_MS = 1000;

/** What a user may choose. */
export type ProxySettings = Omit<ProxyOptions, "clock" | "warn" | "onRow" | "onNotes">;

/** A proxy, less the socket that it listens on and the files that it writes. */
export class RecordingProxy {
  readonly forwarder: Forwarder;
  readonly omissions: Omissions;
  /** The proxy as its status page sees it. */
  readonly subject: Subject & { health(): HealthCheck[] };
  readonly #fleet: Fleet;
  readonly #recorder: Recorder;
  #toldNotes: string | undefined;
  #notesTimer: ReturnType<typeof setTimeout> | undefined;

  /** Asks the backends how they are. Throws if `tr` cannot learn the size of a cache. */
  static async open(options: ProxyOptions): Promise<RecordingProxy> {
    return new RecordingProxy(await Fleet.open(options), options);
  }

  private constructor(fleet: Fleet, options: ProxyOptions) {
    const onCaveat = (): void => this.#tellNotes(options);
    const recorder = this.#recorder = new Recorder({ ...options, onCaveat });
    this.omissions = new Omissions(options.warn, onCaveat);
    const forwarder = this.forwarder = new Forwarder(fleet, recorder, this.omissions, options);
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
  app(own: OwnRoutes): Hono {
    const { sessions } = this.#recorder;
    return proxyApp({ fleet: this.#fleet, forwarder: this.forwarder, sessions, ...own });
  }

  /** What whoever uses the trace must know of it, for its header. */
  notes(): TraceNotes | undefined {
    const { buffering } = this.#recorder;
    const caveats = [this.omissions.caveat, this.#estimates(), buffering.fault]
      .filter((caveat) => caveat !== undefined);
    if (caveats.length === 0) return undefined;
    return { caveats, buffered_requests: buffering.fault && buffering.buffered };
  }

  /** Refuses new requests, gives those in flight `drainMs` to end, and then cuts them. */
  async close(drainMs: number): Promise<void> {
    const timer = setTimeout(() => this.forwarder.cut(), drainMs);
    await this.forwarder.drain();
    clearTimeout(timer);
    this.#fleet.close();
    clearTimeout(this.#notesTimer);
    // The last rows are handed on in the next turn.
    await nextTurn();
  }

  #tellNotes(options: ProxyOptions): void {
    if (this.#notesTimer !== undefined) return;
    const notes = JSON.stringify(this.notes());
    if (notes === this.#toldNotes) return;
    this.#toldNotes = notes;
    this.#notesTimer = setTimeout(() => {
      this.#notesTimer = undefined;
      this.#tellNotes(options);
    }, NOTES_EVERY_MS);
    options.onNotes?.();
  }

  #estimates(): string | undefined {
    const { estimated } = this.#recorder;
    return estimated > 0
      ? `${estimated} replies had no usage; their lengths are estimates`
      : undefined;
  }

  #health(): HealthCheck[] {
    const { omissions, forwarder: { refused } } = this;
    const { estimated, buffering } = this.#recorder;
    const down = this.#fleet.scheduler.backends.filter(({ healthy }) => !healthy).length;
    const check = (name: string, count: number, fault: string | undefined): HealthCheck =>
      healthCheck(name, { count }, count > 0 && (fault ?? false));
    return [
      check("backends", down, `${down} of the backends are down`),
      check("token_counts", estimated, this.#estimates()),
      check("recording", omissions.count, omissions.caveat),
      check("open_requests", refused, `${refused} requests got 503 at --max-open-requests`),
      check("stream_buffering", buffering.buffered, buffering.fault),
    ];
  }
}
