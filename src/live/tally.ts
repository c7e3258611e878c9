// What a live run counts beyond the ledger that it shares with a simulated one.
import type { Request } from "../engine/session.ts";
import type { Flight } from "./flight.ts";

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

export class Tally {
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
    if (request.fate !== "completed") return;
    const { usage } = flight.completion.reply;
    if (flight.completion.reply.isEstimated) this.estimated++;
    this.prompts.add(flight.prompt.expectedTokens, usage.promptTokens);
    this.outputs.add(request.outputTokens, usage.outputTokens);
    this.usageHasCache ||= usage.cachedTokens !== undefined;
    this.cachedTokens += usage.cachedTokens ?? 0;
    this.promptTokens += request.promptTokens;
  }
}
