// What a live run counts beyond the ledger that it shares with a simulated one.
import type { Request } from "../engine/session.ts";
import { BLANK } from "../trace/record.ts";
import type { Flight } from "./flight.ts";
import { Buffering } from "./reply/timing.ts";

/** A length further than this from the one asked for is reported. */
export const LENGTH_TOLERANCE_TOKENS = 15;

/** How far the server's counts were from the lengths asked for. */
export class LengthErrors {
  samples = 0;
  off = 0;
  worstTokens = 0;
  #errorTokens = 0;
  #askedTokens = 0;

  /** The errors' sum over the lengths' sum. */
  get meanError(): number {
    return this.#errorTokens / this.#askedTokens;
  }

  add(asked: number, counted: number | undefined): void {
    if (counted === undefined) return;
    const error = Math.abs(counted - asked);
    this.samples++;
    if (error > LENGTH_TOLERANCE_TOKENS) this.off++;
    this.worstTokens = Math.max(this.worstTokens, error);
    this.#errorTokens += error;
    this.#askedTokens += asked;
  }
}

class Mean {
  count = 0;
  #sum = 0;

  get mean(): number {
    return this.#sum / this.count;
  }

  add(value: number): void {
    this.count++;
    this.#sum += value;
  }
}

export class Tally {
  readonly buffering = new Buffering();
  readonly lagUs = new Mean();
  readonly pausedUs = new Mean();
  /** Of the replies whose first chunk held their first token alone. */
  readonly ttftUs = new Mean();
  completed = 0;
  /** Turned away as too many. */
  refused = 0;
  readonly prompts = new LengthErrors();
  readonly outputs = new LengthErrors();
  /** The server's words for the first failure of each cause. */
  readonly examples = new Map<string, string>();
  /** Completed requests whose counts are ours. */
  estimated = 0;
  /** Whether any usage has told of cached tokens. Servers leave the field out at zero. */
  usageHasCache = false;
  cachedTokens = 0;
  promptTokens = 0;

  /** Counts a request that was sent and has ended. */
  add(request: Request, flight: Flight): void {
    if (request.cause !== "" && !this.examples.has(request.cause)) {
      this.examples.set(request.cause, flight.detail);
    }
    this.lagUs.add(request.sentUs - request.dueUs);
    if (request.pausedUs !== BLANK) this.pausedUs.add(request.pausedUs);
    if (request.cause === "http 429" || request.cause === "http 503") this.refused++;
    if (request.fate !== "completed") return;
    this.completed++;
    if (flight.streaming) this.buffering.add(flight.timing!);
    if (request.firstChunkTokens === 1) this.ttftUs.add(request.firstTokenUs - request.sentUs);
    const { usage } = flight.completion.reply;
    if (flight.completion.reply.isEstimated) this.estimated++;
    this.prompts.add(flight.prompt.expectedTokens, usage.promptTokens);
    this.outputs.add(request.outputTokens, usage.outputTokens);
    this.usageHasCache ||= usage.cachedTokens !== undefined;
    this.cachedTokens += usage.cachedTokens ?? 0;
    this.promptTokens += request.promptTokens;
  }
}
