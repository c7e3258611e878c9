// Real servers as a target for the engine. The engine says when a request is due; it is sent as
// soon after as the client's limits allow, and both times are kept.
import type { Engine } from "../engine/engine.ts";
import type { Request, Session } from "../engine/session.ts";
import type { Target } from "../engine/target.ts";
import { BLANK, type Fate } from "../trace/record.ts";
import type { Balancer } from "./balancer.ts";
import { Completion } from "./completion.ts";
import type { Composer } from "./composer.ts";
import type { Servers } from "./connect.ts";
import { type Flight, flightOf, measure } from "./flight.ts";
import { ProgramReleaser } from "./programs.ts";

/** A burst is sent in slices this long, so that replies are read and timed between them. */
const SLICE_US = 1000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface TargetParts {
  servers: Servers;
  composer: Composer;
  balancer: Balancer;
  clock: { nowUs(): number };
  /** The most requests on the wire at once. */
  maxConcurrency: number;
  end(...outcome: Parameters<Engine["end"]>): void;
}

export class LiveTarget implements Target {
  /** Requests on the wire. */
  open = 0;
  peakOpen = 0;
  /** Requests that were due while `maxConcurrency` others were on the wire or waiting. */
  limited = 0;
  readonly releaser: ProgramReleaser | undefined;
  readonly #parts: TargetParts;
  /** Due but not yet sent, oldest first, each with its time-out. */
  readonly #waiting = new Map<Request, number>();
  #held = false;
  /** In a pause, how many of the waiting may still go. */
  #allowance = Infinity;
  #sliceScheduled = false;
  /** Over the completed streams: their chunks after the first, and the tokens in those. */
  #chunks = 0;
  #chunkTokens = 0;

  constructor(parts: TargetParts) {
    this.#parts = parts;
    const { options, endpoints } = parts.servers;
    this.releaser = options.releasePrograms ? new ProgramReleaser(endpoints) : undefined;
  }

  /** Whether a request is due, has not been sent, and could be. */
  get #canSend(): boolean {
    return !this.#held && this.#allowance > 0 && this.#waiting.size > 0 &&
      this.open < this.#parts.maxConcurrency;
  }

  send(request: Request, nowUs: number): void {
    if (this.open + this.#waiting.size >= this.#parts.maxConcurrency) this.limited++;
    request.sentUs = BLANK;
    this.#waiting.set(request, request.deadlineUs - nowUs);
  }

  abort(request: Request): boolean {
    const flight = flightOf(request);
    if (this.#waiting.delete(request) || !flight) return false;
    if (request.endUs === BLANK) {
      flight.completion.abort();
      this.#release(request, flight);
    }
    return request.firstTokenUs !== BLANK;
  }

  sessionEnded(session: Session): void {
    this.#parts.balancer.forget(session);
    this.releaser?.release(session);
  }

  /** Sends what is waiting. Call it after each turn of the engine. */
  flush(): void {
    if (this.#sliceScheduled || !this.#canSend) return;
    const { clock } = this.#parts;
    const untilUs = clock.nowUs() + SLICE_US;
    for (const [request, timeoutUs] of this.#waiting) {
      if (!this.#canSend || clock.nowUs() > untilUs) break;
      this.#waiting.delete(request);
      this.#allowance--;
      this.#dispatch(request, timeoutUs);
    }
    if (!this.#canSend) return;
    this.#sliceScheduled = true;
    setImmediate(() => {
      this.#sliceScheduled = false;
      this.flush();
    });
  }

  /** While held, requests that fall due wait. */
  hold(held: boolean): void {
    this.#held = held;
  }

  /** What was free to go when a pause began still goes, or the whole pause would be its lag. */
  pause(paused: boolean): void {
    if (!paused) this.#allowance = Infinity;
    else if (this.#allowance === Infinity) {
      const room = this.#held ? 0 : this.#parts.maxConcurrency - this.open;
      this.#allowance = Math.min(room, this.#waiting.size);
    }
  }

  /** Ends the requests that are waiting, unsent. */
  dropWaiting(): void {
    const nowUs = this.#parts.clock.nowUs();
    for (const request of this.#waiting.keys()) this.#parts.end(request, "not_started", nowUs);
    this.#waiting.clear();
  }

  #dispatch(request: Request, timeoutUs: number): void {
    const { servers, composer, balancer, clock } = this.#parts;
    request.instance = balancer.pick(request);
    const endpoint = servers.endpoints[request.instance];
    const { http, prompt, model, streaming, xRequestId, hasFollowUps } = composer.compose(
      request,
      endpoint,
    );
    const completion = new Completion(endpoint.client, http, {
      clock,
      keepReply: hasFollowUps,
      onSettled: this.#onSettled.bind(this, request),
    });
    const timer = timeoutUs === Infinity ? undefined : setTimeout(
      this.#onTimeout,
      Math.min(Math.ceil(timeoutUs / 1000), LONGEST_TIMER_MS),
      request,
    );
    request.sentUs = completion.sentUs;
    if (!streaming) request.firstChunkTokens = BLANK;
    request.targetState = {
      prompt,
      model,
      streaming,
      xRequestId,
      hasFollowUps,
      completion,
      timer,
      detail: "",
      timing: undefined,
    } satisfies Flight;
    this.peakOpen = Math.max(this.peakOpen, ++this.open);
  }

  readonly #onTimeout = (request: Request): void => {
    const flight = flightOf(request)!;
    const { reply } = flight.completion;
    flight.completion.abort();
    // The reply is whole; only the close of its stream is missing.
    if (reply.finishReason !== "") return this.#onSettled(request);
    request.cause = "timeout";
    flight.detail = reply.deltas > 0 ? `after ${reply.deltas} chunks` : "before the first token";
    this.#end(request, flight, "timed_out");
  };

  #onSettled(request: Request): void {
    const flight = flightOf(request)!;
    const { failure } = flight.completion.reply;
    if (!failure) return this.#end(request, flight, "completed");
    request.cause = failure.cause;
    flight.detail = this.#parts.servers.endpoints[request.instance].quote(failure.detail);
    this.#end(request, flight, "failed");
  }

  #end(request: Request, flight: Flight, fate: Fate): void {
    const { servers, clock, end } = this.#parts;
    const { choices: [choice], usage } = flight.completion.reply;
    this.#release(request, flight);
    if (fate !== "completed") return end(request, fate, clock.nowUs());
    const { timesUs, laterTokens, endUs, isBuffered } = flight.timing!;
    if (timesUs.length > 1 && !isBuffered) {
      this.#chunks += timesUs.length - 1;
      this.#chunkTokens += laterTokens;
    }
    if (flight.hasFollowUps) {
      const { text, tokenIds } = choice;
      const tokens = flight.completion.reply.shownTokensOf(choice);
      servers.prompts.noteReply(flight.prompt, { text, tokenIds, usage }, tokens);
    }
    end(request, fate, endUs);
  }

  #release(request: Request, flight: Flight): void {
    clearTimeout(flight.timer);
    measure(request, flight, this.#chunkTokens / this.#chunks || 1);
    this.#parts.balancer.release(request.instance);
    this.open--;
  }
}
