// Takes a client's request through the scheduler to a backend, and has it recorded.
import { type CompletionRequest, nameOf, readCompletionRequest } from "./completion_request.ts";
import type { Fleet, Ticket } from "./fleet.ts";
import type { ProxyClock, Recorder } from "./recorder.ts";
import { endToEnd, errorResponse, type Observer, type Outgoing, relay } from "./relay.ts";
import { ReplyTap } from "./reply_tap.ts";

/** What the forwarder works with. */
export interface ForwarderOptions {
  fleet: Fleet;
  recorder: Recorder;
  clock: ProxyClock;
  /** The header that names a session, in lower case. */
  sessionHeader?: string;
  askUsage: boolean;
  maxOpenRequests: number;
  /** A promise while the trace's writer is behind, so that new requests wait for it. */
  backlog(): Promise<void> | undefined;
}

/** Forwards requests. It connects to the fleet's backends and to nothing else. */
export class Forwarder {
  /** Completions that are held or in flight. */
  open = 0;
  /** Those turned away because too many were open. They are in no trace. */
  refused = 0;
  readonly #options: ForwarderOptions;

  constructor(options: ForwarderOptions) {
    this.#options = options;
  }

  /** Forwards a request of any other route, unread and unrecorded. */
  async pass(request: Request, body?: Uint8Array): Promise<Response> {
    const hasBody = request.body !== null || ["POST", "PUT", "PATCH"].includes(request.method);
    body ??= hasBody ? new Uint8Array(await request.arrayBuffer()) : undefined;
    const outgoing = { request, headers: endToEnd(request.headers), body };
    return this.#send(this.#options.fleet.primary, outgoing, { end(): void {} });
  }

  /** Forwards a chat or completion request. Throws InputError for a session name that is unfit. */
  async complete(request: Request): Promise<Response> {
    const { clock, askUsage, sessionHeader, maxOpenRequests, backlog } = this.#options;
    const body = new Uint8Array(await request.arrayBuffer());
    const startUs = clock.nowUs();
    if (this.open >= maxOpenRequests) {
      this.refused++;
      return errorResponse(503, `the proxy has ${this.open} requests open, which is its limit`);
    }
    const completion = readCompletionRequest(body, askUsage);
    if (!completion) return this.pass(request, body);
    const name = completion.name ??
      nameOf(sessionHeader && request.headers.get(sessionHeader), sessionHeader);
    this.open++;
    await backlog();
    return this.#schedule(request, completion, name, startUs);
  }

  #schedule(
    request: Request,
    completion: CompletionRequest,
    name: string | undefined,
    startUs: number,
  ): Promise<Response> {
    const { fleet, recorder, clock } = this.#options;
    const { scheduler } = fleet;
    const recording = recorder.begin(completion, name, startUs);
    const { promise, resolve } = Promise.withResolvers<Response>();
    let sent: { backend: number; pausedUs: number } | undefined;

    const tap = new ReplyTap(completion.hideUsage, () => clock.nowUs(), (how) => {
      const place = sent ?? { backend: undefined, pausedUs: clock.nowUs() - startUs };
      scheduler.finish(ticket, recorder.end(recording, { tap, how, ...place }), clock.nowUs());
      this.open--;
    });
    const leave = (): void => {
      tap.end("left");
      resolve(errorResponse(499, "the client closed the connection"));
    };
    const ticket: Ticket = {
      resume: (backend, pausedUs) => {
        sent = { backend, pausedUs };
        request.signal.removeEventListener("abort", leave);
        // The answer has to be read, so it must not come compressed.
        const headers = endToEnd(request.headers).filter(([name]) => name !== "accept-encoding");
        headers.push(["accept-encoding", "identity"]);
        resolve(this.#send(backend, { request, headers, body: completion.body }, tap));
      },
      refuse(status, message): void {
        request.signal.removeEventListener("abort", leave);
        tap.head(status, []);
        tap.end("done");
        resolve(errorResponse(status, message));
      },
    };

    // Nobody would release an unnamed session, so it holds room only for the request at hand.
    const program = name ?? `\0${recording.id}`;
    const { estimate, round: { home } } = recording;
    const backend = scheduler.submit(program, ticket, estimate, clock.nowUs(), home);
    if (name === undefined) scheduler.release(program);
    if (backend !== undefined) ticket.resume(backend, 0);
    else if (!fleet.healthy) ticket.refuse(502, "no backend is healthy");
    else if (request.signal.aborted) leave();
    else request.signal.addEventListener("abort", leave);
    return promise;
  }

  #send(backend: number, outgoing: Outgoing, observer: Observer): Promise<Response> {
    const { fleet } = this.#options;
    const onUnreachable = (): void => fleet.setHealthy(backend, false);
    return relay(fleet.upstreams[backend], outgoing, observer, onUnreachable);
  }
}
