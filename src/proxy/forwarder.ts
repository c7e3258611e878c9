// Takes a client's request through the scheduler to a backend, and has it recorded.
import type { Api } from "../api/api.ts";
import { PAUSED_HEADER } from "../live/programs.ts";
import { type CompletionRequest, nameOf, readCompletionRequest } from "./completion_request.ts";
import type { Fleet, Ticket } from "./fleet.ts";
import { type Omissions, workAt } from "./omissions.ts";
import { type Outcome, type ProxyClock, type Recorder, type Recording, sum } from "./recorder.ts";
import { endToEnd, errorResponse, type Observer, type Outgoing, relay } from "./relay.ts";
import { ReplyTap } from "./reply_tap.ts";

/** How to forward. */
export interface ForwarderOptions {
  clock: ProxyClock;
  /** The header that names a session, in lower case. */
  sessionHeader?: string;
  askUsage: boolean;
  maxOpenRequests: number;
}

/** A route of a stored response, with its id. */
const OF_RESPONSE = /\/responses\/([^/]+)/;
const STOPPING = "the proxy is stopping";

/** Forwards requests. It connects to the fleet's backends and to nothing else. */
export class Forwarder {
  /** Requests turned away because too many were open. They are in no trace. */
  refused = 0;
  readonly #fleet: Fleet;
  readonly #recorder: Recorder;
  readonly #omissions: Omissions;
  readonly #options: ForwarderOptions;
  /** Those sent or held by the scheduler. */
  readonly #open = new Set<Observer>();
  /** Completions that wait for the trace's writer. */
  #delayed = 0;
  #backlog: PromiseWithResolvers<void> | undefined;
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(fleet: Fleet, recorder: Recorder, omissions: Omissions, options: ForwarderOptions) {
    this.#fleet = fleet;
    this.#recorder = recorder;
    this.#omissions = omissions;
    this.#options = options;
  }

  /** Requests that are held or in flight. */
  get open(): number {
    return this.#open.size + this.#delayed;
  }

  /** Forwards a request of any other route, unread and unrecorded. */
  async pass(request: Request, path: string): Promise<Response> {
    const hasBody = request.body !== null || ["POST", "PUT", "PATCH"].includes(request.method);
    const body = hasBody ? new Uint8Array(await request.arrayBuffer()) : undefined;
    const id = OF_RESPONSE.exec(path)?.[1];
    const keeper = id === undefined ? undefined : this.#recorder.sessions.keeperOf(id);
    const kind = request.method === "POST" ? workAt(path) : undefined;
    return this.#unread(keeper ?? this.#fleet.primary, request, body, kind);
  }

  /** Forwards a request to generate. Throws InputError for a session name that is unfit. */
  async complete(api: Api, request: Request): Promise<Response> {
    const { clock, askUsage, sessionHeader } = this.#options;
    const body = new Uint8Array(await request.arrayBuffer());
    const startUs = clock.nowUs();
    if (this.#backlog && this.open < this.#options.maxOpenRequests) {
      this.#delayed++;
      await this.#backlog.promise;
      this.#delayed--;
    }
    const completion = readCompletionRequest(api, body, askUsage);
    if ("kind" in completion) {
      return this.#unread(this.#fleet.primary, request, completion.body, completion.kind);
    }
    const name = completion.name ??
      nameOf(sessionHeader && request.headers.get(sessionHeader), sessionHeader) ??
      completion.cacheKey;
    return this.#refusal() ?? this.#schedule(request, completion, name, startUs);
  }

  /** While held, new completions wait, so that rows cannot pile up before a slow disk. */
  hold(held: boolean): void {
    if (!held) this.#backlog?.resolve();
    this.#backlog = held ? this.#backlog ?? Promise.withResolvers() : undefined;
  }

  /** Answers 503 to all that has not been sent. Resolves when the rest has ended. */
  drain(): Promise<void> {
    this.#drained ??= Promise.withResolvers();
    this.hold(false);
    for (const ticket of this.#fleet.scheduler.heldRequests()) ticket.refuse(503, STOPPING);
    if (this.#open.size === 0) this.#drained.resolve();
    return this.#drained.promise;
  }

  /** Records what is still open as incomplete. Closing the fleet then ends it. */
  cut(): void {
    for (const observer of this.#open) observer.end("stopped");
  }

  /** @param kind What it counts as, if it succeeds and is load. */
  #unread(
    backend: number,
    request: Request,
    body?: Uint8Array,
    kind?: string,
  ): Promise<Response> | Response {
    const refusal = this.#refusal();
    if (refusal) return refusal;
    const observer: Observer = {
      head: (status) => kind && status < 300 && this.#omissions.add(kind),
      end: () => this.#close(observer),
    };
    this.#open.add(observer);
    return this.#send(backend, { request, headers: endToEnd(request.headers), body }, observer);
  }

  #refusal(): Response | undefined {
    if (this.#drained) return errorResponse(503, STOPPING);
    if (this.open < this.#options.maxOpenRequests) return undefined;
    this.refused++;
    this.#omissions.add("beyond --max-open-requests");
    return errorResponse(503, `the proxy has ${this.open} requests open, which is its limit`);
  }

  #close(observer: Observer): void {
    this.#open.delete(observer);
    if (this.#open.size === 0) this.#drained?.resolve();
  }

  #schedule(
    request: Request,
    completion: CompletionRequest,
    name: string | undefined,
    startUs: number,
  ): Promise<Response> {
    const { clock } = this.#options;
    const { scheduler, mayPause } = this.#fleet;
    const recording = this.#recorder.begin(completion, name, startUs);
    const { promise, resolve } = Promise.withResolvers<Response>();
    let sent: { backend: number; pausedUs: number } | undefined;

    const tap = new ReplyTap(completion, clock, (how) => {
      const { backend, pausedUs = clock.nowUs() - startUs } = sent ?? {};
      const outcome = {
        reader: tap.reader,
        how,
        backend,
        pausedUs: mayPause ? pausedUs : undefined,
      };
      scheduler.finish(ticket, this.#record(recording, outcome), clock.nowUs());
      this.#close(tap);
    });
    const leave = (): void => {
      tap.end("left");
      resolve(errorResponse(499, "the client closed the connection"));
    };
    const ticket: Ticket = {
      resume: async (backend, pausedUs) => {
        sent = { backend, pausedUs };
        request.signal.removeEventListener("abort", leave);
        // The answer has to be read, so it must not come compressed.
        const headers = endToEnd(request.headers).filter(([name]) => name !== "accept-encoding");
        headers.push(["accept-encoding", "identity"]);
        const response = await this.#send(
          backend,
          { request, headers, body: completion.body },
          tap,
        );
        if (mayPause) response.headers.set(PAUSED_HEADER, String(pausedUs));
        resolve(response);
      },
      refuse(status, message): void {
        request.signal.removeEventListener("abort", leave);
        tap.head(status, []);
        tap.end("done");
        resolve(errorResponse(status, message));
      },
    };

    // Nobody would release an unnamed session, so it holds room only for the request at hand.
    const [{ home, session }] = recording.rounds;
    const program = session.name ?? crypto.randomUUID();
    const backend = scheduler.submit(
      program,
      ticket,
      sum(recording.estimates),
      clock.nowUs(),
      home,
    );
    if (session.name === undefined) scheduler.release(program);
    this.#open.add(tap);
    if (backend !== undefined) ticket.resume(backend, 0);
    else if (!this.#fleet.healthy) ticket.refuse(502, "no backend is healthy");
    else if (request.signal.aborted) leave();
    else request.signal.addEventListener("abort", leave);
    return promise;
  }

  /** An answer that its client can read and the proxy cannot is no failure of the backend's. */
  #record(recording: Recording, outcome: Outcome): number | undefined {
    const cause = outcome.reader.failure?.cause;
    if (cause !== "compressed answer" && cause !== "line too long") {
      return this.#recorder.end(recording, outcome);
    }
    this.#recorder.abandon(recording);
    this.#omissions.add("whose answer is compressed or too long to read");
  }

  #send(backend: number, outgoing: Outgoing, observer: Observer): Promise<Response> {
    const onSilence = (): Promise<void> => this.#fleet.check(backend);
    try {
      return relay(this.#fleet.upstreams[backend], outgoing, observer, onSilence);
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      observer.head?.(400, []);
      observer.end("done");
      return Promise.resolve(errorResponse(400, `this cannot be forwarded: ${error.message}`));
    }
  }
}
