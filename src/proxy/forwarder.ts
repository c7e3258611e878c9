// Takes a client's request through the scheduler to a backend, and has it recorded.
import { PAUSED_HEADER } from "../live/programs.ts";
import { type CompletionRequest, nameOf, readCompletionRequest } from "./completion_request.ts";
import type { Fleet, Ticket } from "./fleet.ts";
import type { ProxyClock, Recorder } from "./recorder.ts";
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

const STOPPING = "the proxy is stopping";

/** Forwards requests. It connects to the fleet's backends and to nothing else. */
export class Forwarder {
  /** Requests turned away because too many were open. They are in no trace. */
  refused = 0;
  /** Successful POSTs to other routes, which may be load that the trace lacks. */
  unrecorded = 0;
  readonly #fleet: Fleet;
  readonly #recorder: Recorder;
  readonly #options: ForwarderOptions;
  /** Those sent or held by the scheduler. */
  readonly #open = new Set<Observer>();
  /** Completions that wait for the trace's writer. */
  #delayed = 0;
  #backlog: PromiseWithResolvers<void> | undefined;
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(fleet: Fleet, recorder: Recorder, options: ForwarderOptions) {
    this.#fleet = fleet;
    this.#recorder = recorder;
    this.#options = options;
  }

  /** Requests that are held or in flight. */
  get open(): number {
    return this.#open.size + this.#delayed;
  }

  /** Forwards a request of any other route, unread and unrecorded. */
  async pass(request: Request, body?: Uint8Array): Promise<Response> {
    const hasBody = request.body !== null || ["POST", "PUT", "PATCH"].includes(request.method);
    body ??= hasBody ? new Uint8Array(await request.arrayBuffer()) : undefined;
    const refusal = this.#refusal();
    if (refusal) return refusal;
    const isWork = request.method === "POST" && !request.url.endsWith("tokenize");
    const observer: Observer = {
      head: (status) => isWork && status < 300 && this.unrecorded++,
      end: () => this.#close(observer),
    };
    const outgoing = { request, headers: endToEnd(request.headers), body };
    this.#open.add(observer);
    return this.#send(this.#fleet.primary, outgoing, observer);
  }

  /** Forwards a chat or completion request. Throws InputError for a session name that is unfit. */
  async complete(request: Request): Promise<Response> {
    const { clock, askUsage, sessionHeader } = this.#options;
    const body = new Uint8Array(await request.arrayBuffer());
    const startUs = clock.nowUs();
    if (this.#backlog && this.open < this.#options.maxOpenRequests) {
      this.#delayed++;
      await this.#backlog.promise;
      this.#delayed--;
    }
    const completion = readCompletionRequest(body, askUsage);
    if (!completion) return this.pass(request, body);
    const name = completion.name ??
      nameOf(sessionHeader && request.headers.get(sessionHeader), sessionHeader);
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

  #refusal(): Response | undefined {
    if (this.#drained) return errorResponse(503, STOPPING);
    if (this.open < this.#options.maxOpenRequests) return undefined;
    this.refused++;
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

    const tap = new ReplyTap(completion.hideUsage, () => clock.nowUs(), (how) => {
      const { backend, pausedUs = clock.nowUs() - startUs } = sent ?? {};
      const outcome = { tap, how, backend, pausedUs: mayPause ? pausedUs : undefined };
      scheduler.finish(ticket, this.#recorder.end(recording, outcome), clock.nowUs());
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
    const program = name ?? crypto.randomUUID();
    const { estimate, round: { home } } = recording;
    const backend = scheduler.submit(
      program,
      ticket,
      estimate,
      clock.nowUs(),
      home === undefined ? home : { index: home, isNeeded: false },
    );
    if (name === undefined) scheduler.release(program);
    this.#open.add(tap);
    if (backend !== undefined) ticket.resume(backend, 0);
    else if (!this.#fleet.healthy) ticket.refuse(502, "no backend is healthy");
    else if (request.signal.aborted) leave();
    else request.signal.addEventListener("abort", leave);
    return promise;
  }

  #send(backend: number, outgoing: Outgoing, observer: Observer): Promise<Response> {
    const onUnreachable = (): void => this.#fleet.setHealthy(backend, false);
    try {
      return relay(this.#fleet.upstreams[backend], outgoing, observer, onUnreachable);
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      observer.head?.(400, []);
      observer.end("done");
      return Promise.resolve(errorResponse(400, `this cannot be forwarded: ${error.message}`));
    }
  }
}
