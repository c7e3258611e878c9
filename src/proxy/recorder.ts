// Turns each request that passes through into a row of the trace: lengths, times and structure.
import { setImmediate } from "node:timers";
import type { Warn } from "../errors.ts";
import { TokenEstimator } from "../routing/token_estimator.ts";
import { LIMITS } from "../trace/limits.ts";
import type { Field, TraceRecord } from "../trace/record.ts";
import { parentsCell } from "../trace/sessions.ts";
import { BlockHasher } from "./block_hasher.ts";
import type { CompletionRequest } from "./completion_request.ts";
import type { Prompt } from "./prompt.ts";
import type { RelayEnd } from "./relay.ts";
import type { ReplyTap } from "./reply_tap.ts";
import { type OpenRound, type SessionLimits, Sessions } from "./sessions.ts";

/** The optional columns of a recording. */
export const RECORDED_FIELDS: Field[] = [
  "thinkTimeUs",
  "parents",
  "historyParent",
  "historyTokens",
  "hashIds",
  "hashBlockTokens",
  "cachedTokens",
  "instance",
  "pausedUs",
  "fate",
  "tokenSource",
];

/** Time since the proxy started, and the Unix time of that start. */
export interface ProxyClock {
  readonly epochUs: number;
  nowUs(): number;
}

/** How to record. */
export interface RecorderOptions extends SessionLimits {
  hashBlockTokens: number;
  clock: ProxyClock;
  warn: Warn;
  onRow(row: Partial<TraceRecord>): void;
}

/** A request that has begun. */
export interface Recording {
  readonly id: number;
  readonly request: Pick<CompletionRequest, "model" | "streaming">;
  readonly round: OpenRound;
  /** The prompt's tokens, as far as they can be told before the backend counts them. */
  readonly estimate: number;
}

/** How a request ended. */
export interface Outcome {
  tap: ReplyTap;
  how: RelayEnd;
  /** Undefined if it was never sent. */
  backend: number | undefined;
  /** Undefined under a router that never pauses. */
  pausedUs: number | undefined;
}

function charactersOf({ head, text }: Prompt): number {
  return head.length + text.length;
}

/** A server's own message may quote the prompt, so only our name for the cause is kept. */
function statusOf({ tap: { reader }, how }: Outcome): Partial<TraceRecord> {
  const { failure, finishReason } = reader;
  if (!failure) return { fate: "completed", status: "ok", finishReason: finishReason.slice(0, 32) };
  const unfinished = failure.cause === "cut stream" || failure.cause === "connection";
  if (unfinished && how === "stopped") return { fate: "still_running", status: "incomplete" };
  if (unfinished && how === "left") {
    return { fate: "failed", status: "incomplete", errorMessage: "client left" };
  }
  return { fate: "failed", status: "error", errorMessage: failure.cause };
}

/** Records the requests of one proxy. */
export class Recorder {
  readonly sessions: Sessions;
  /** Successful requests whose lengths had to be estimated. */
  estimated = 0;
  readonly #options: RecorderOptions;
  readonly #estimator = new TokenEstimator();
  readonly #hasher: BlockHasher;
  #nextId = 0;

  constructor(options: RecorderOptions) {
    this.#options = options;
    this.sessions = new Sessions(options);
    this.#hasher = new BlockHasher(options.hashBlockTokens);
  }

  /** Begins a request that came at `startUs`, in the session called `name` if there is one. */
  begin(request: CompletionRequest, name: string | undefined, startUs: number): Recording {
    const { prompt, model, streaming } = request;
    return {
      id: this.#nextId++,
      request: { model, streaming },
      round: this.sessions.begin(name, prompt, startUs),
      estimate: prompt.tokens ?? this.#estimator.estimate(charactersOf(prompt)),
    };
  }

  /**
   * Ends a request, whose row is handed on in the next turn of the event loop. Returns its prompt
   * plus reply in tokens, unless it failed.
   */
  end({ id, request, round, estimate }: Recording, outcome: Outcome): number | undefined {
    const { clock, hashBlockTokens, onRow } = this.#options;
    const { tap, backend } = outcome;
    const { usage, failure, deltas, chars } = tap.reader;
    const { prompt, startUs } = round;
    if (!failure) this.#learn(prompt, usage.promptTokens);
    const promptTokens = Math.min(usage.promptTokens ?? estimate, LIMITS.tokensPerRequest);
    const generated = usage.outputTokens ?? Math.max(deltas, this.#estimator.estimate(chars));
    const outputTokens = Math.min(generated, LIMITS.tokensPerRequest);

    const endUs = failure ? clock.nowUs() : tap.lastUs!;
    const reply = tap.firstUs === undefined
      ? undefined
      : { content: tap.content, calls: [...tap.calls.values()], partial: tap.partial };
    const links = this.sessions.end(round, { promptTokens, outputTokens, backend, reply }, endUs);
    // More blocks than characters say nothing more, and a wild count must not hold the proxy up.
    const hashed = !links.history && promptTokens <= hashBlockTokens * charactersOf(prompt);
    const row = {
      requestId: id,
      sessionId: links.sessionId,
      round: links.roundIndex,
      model: request.model,
      streaming: Number(request.streaming),
      inputTokens: promptTokens,
      textTokens: promptTokens,
      serverInputTokens: usage.promptTokens && promptTokens,
      outputTokens,
      cachedTokens: usage.cachedTokens && Math.min(usage.cachedTokens, promptTokens),
      // Time spent paused is part of what the client waited, so the request counts as sent at once.
      arrivalUs: startUs,
      sendUs: clock.epochUs + startUs,
      firstChunkUs: tap.firstUs && clock.epochUs + tap.firstUs,
      lastChunkUs: clock.epochUs + endUs,
      chunks: deltas,
      ...statusOf(outcome),
      tokenSource: tap.reader.isEstimated ? "estimate" : "usage",
      thinkTimeUs: links.thinkTimeUs,
      parents: parentsCell(links.parents, links.roundIndex),
      historyParent: links.history?.parent,
      historyTokens: links.history?.tokens,
      hashBlockTokens: hashed ? hashBlockTokens : undefined,
      instance: backend,
      pausedUs: outcome.pausedUs,
    };
    // Hashing a long prompt takes milliseconds, which the reply's last bytes need not wait for.
    setImmediate(() => {
      const ids = hashed ? this.#hasher.ids(prompt, promptTokens, Boolean(failure)) : [];
      onRow({ ...row, hashIds: ids.join(" ") });
    });
    return failure ? undefined : promptTokens + outputTokens;
  }

  #learn(prompt: Prompt, counted: number | undefined): void {
    if (counted === undefined) {
      if (this.estimated++ > 0) return;
      this.#options.warn(
        "a reply came without usage, so its lengths are estimated from characters; " +
          "see the trace's token_source column",
      );
    } else if (prompt.kind !== "opaque") this.#estimator.learn(charactersOf(prompt), counted);
  }
}
