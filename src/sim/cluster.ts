// A simulated fleet as a target for the engine.
import type { Engine } from "../engine/engine.ts";
import type { Histogram } from "../engine/histogram.ts";
import type { Request, Session } from "../engine/session.ts";
import type { Target } from "../engine/target.ts";
import { BLANK } from "../trace/record.ts";
import type { SimulatorConfig } from "./config.ts";
import { Fleet } from "./fleet/fleet.ts";
import { Flight } from "./fleet/flight.ts";
import { type Rejection, REJECTIONS } from "./fleet/rejections.ts";
import { TOO_LARGE } from "./instance.ts";
import { ProgramRouter } from "./program_router.ts";

/** Sums over the completed requests that count, which are those after the warm-up. */
export class Passages {
  requests = 0;
  /** The parts of the time to the first token. The rest is the way to the server and back. */
  queueUs = 0;
  prefillUs = 0;
  transferUs = 0;
  ttftUs = 0;
  /** The tokens after the first, the time that they took, and the contexts that they followed. */
  laterTokens = 0;
  decodeUs = 0;
  contextTokens = 0;
  /** What a program scheduler's pauses add to `queueUs`. */
  pausedUs = 0;
}

export class Cluster implements Target {
  readonly fleet: Fleet<Request>;
  /** Takes the routing policy's place, if the configuration asks for it. */
  readonly programs: ProgramRouter | undefined;
  readonly passages = new Passages();
  /** Requests that were dropped because they could never fit the cache. */
  tooLarge = 0;
  readonly #end: Engine["end"];
  readonly #horizonUs: number;
  /** From being sent to joining a queue, with nothing in the way. */
  readonly #wayInUs: number;
  readonly #perTokenUs: number;

  constructor(config: SimulatorConfig, end: Engine["end"], itlUs: Histogram, horizonUs = Infinity) {
    const { latency, kvBlocks, blockTokens, ranks = 1 } = config.instance;
    this.#end = end;
    this.#horizonUs = horizonUs;
    this.#wayInUs = latency.joinUs + (config.gateway?.delayUs ?? 0);
    this.#perTokenUs = latency.perOutputTokenUs;
    const listener = { onFinish: this.#onFinish, onReject: this.#onReject };
    const fleet = this.fleet = new Fleet(config, listener, itlUs);
    const capacity = kvBlocks * blockTokens * ranks;
    this.programs = config.programs && new ProgramRouter(config.programs, {
      capacities: fleet.servers.instances.map(() => capacity),
      report: (at, nowUs) => {
        const { kvUsage, running } = fleet.servers.at(at, nowUs);
        const waitingRequests = fleet.servers.inFlight[at] - running;
        return { usedTokens: Math.round(kvUsage * capacity), waitingRequests };
      },
      start: (request, at, nowUs) => {
        const flight = this.#flightOf(request);
        flight.instance = at;
        fleet.start(flight, nowUs);
      },
    });
  }

  get preemptions(): number {
    return this.fleet.preemptions;
  }

  /** No reply ends before this time. */
  nextTimeUs(): number {
    const nextUs = this.fleet.nextTimeUs();
    return this.programs === undefined ? nextUs : Math.min(nextUs, this.programs.nextTimeUs);
  }

  /**
   * Does what is due at `nowUs`, which is {@link nextTimeUs}, and returns the time that it reached.
   * That may be as late as `quietUs`, if no reply ends before.
   */
  tick(nowUs: number, quietUs: number): number {
    const { fleet, programs } = this;
    if (programs?.nextTimeUs === nowUs) programs.tick(nowUs);
    fleet.tick(nowUs, programs === undefined ? quietUs : nowUs);
    return fleet.servers.steppedUs;
  }

  send(request: Request, nowUs: number): void {
    const refusal = this.fleet.refusalOf(request.promptTokens, request.outputTokens);
    if (refusal !== undefined) {
      if (refusal === TOO_LARGE) this.tooLarge++;
      request.cause = refusal;
      return this.#end(request, "dropped", nowUs);
    }
    if (this.programs) this.programs.send(request, nowUs);
    else this.fleet.send(this.#flightOf(request));
  }

  abort(request: Request, nowUs: number): boolean {
    const flight = request.targetState as Flight<Request> | undefined;
    if (flight === undefined) {
      // A rejection that had not reached the client is not what ended it.
      request.cause = "";
      if (this.programs && request.instance === BLANK) request.pausedUs = nowUs - request.sentUs;
      return request.lastTokenUs !== BLANK;
    }
    const wasRunning = this.fleet.abort(flight, nowUs);
    report(flight);
    return wasRunning;
  }

  sessionEnded(session: Session): void {
    this.fleet.forget(session);
    this.programs?.sessionEnded(session);
  }

  #flightOf(request: Request): Flight<Request> {
    const giveUpUs = request.isWarmUp ? -1 : Math.min(request.deadlineUs, this.#horizonUs);
    const flight = new Flight(request, request.segments(), request.sentUs, giveUpUs);
    if (this.fleet.gateway) {
      flight.sloTargetUs = request.session.columns.sloTargetUs.get(request.row);
    }
    return request.targetState = flight;
  }

  readonly #onFinish = (flight: Flight<Request>, lastTokenUs: number, endUs: number): void => {
    const request = report(flight);
    request.lastTokenUs = lastTokenUs;
    request.finishReason = "length";
    if (endUs <= flight.giveUpUs) this.#count(request);
    this.#end(request, "completed", endUs);
  };

  readonly #onReject = (flight: Flight<Request>, why: Rejection, endUs: number): void => {
    const request = report(flight);
    request.cause = REJECTIONS[why];
    this.#end(request, "failed", endUs);
  };

  #count(request: Request): void {
    const { passages } = this;
    const { queuedUs, transferUs, firstTokenUs, promptTokens, outputTokens } = request;
    const ttftUs = firstTokenUs - request.sentUs;
    passages.requests++;
    passages.ttftUs += ttftUs;
    passages.queueUs += Math.max(0, queuedUs - this.#wayInUs);
    passages.transferUs += transferUs;
    passages.prefillUs += ttftUs - queuedUs - transferUs - this.#perTokenUs;
    passages.laterTokens += outputTokens - 1;
    passages.decodeUs += request.lastTokenUs - firstTokenUs;
    passages.contextTokens += (outputTokens - 1) * (promptTokens + outputTokens / 2);
    if (request.pausedUs > 0) passages.pausedUs += request.pausedUs;
  }
}

/** Copies what the fleet measured to the request, and lets go of the rest. */
function report(flight: Flight<Request>): Request {
  const { owner: request, sequence } = flight;
  request.instance = flight.instance;
  request.cachedTokens = flight.cachedTokens;
  request.queuedUs = flight.queuedUs;
  request.transferUs = flight.transferUs;
  request.targetState = undefined;
  if (sequence === undefined) return request;
  request.firstTokenUs = sequence.firstTokenUs;
  request.generatedTokens = sequence.generated;
  return request;
}
