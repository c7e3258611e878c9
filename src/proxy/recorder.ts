// Turns each request that passes through into rows of the trace: lengths, times and structure. A
// server runs each of `n` choices, and each of several prompts, as a request, so each is a row.
import { setImmediate } from "node:timers";
import { STAND_INS } from "../api/conversation.ts";
import type { Warn } from "../errors.ts";
import type { Choice } from "../live/reply/choice.ts";
import { Buffering, timingCells } from "../live/reply/timing.ts";
import type { ReplyReader } from "../live/reply_reader.ts";
import { TokenEstimator } from "../routing/token_estimator.ts";
import { LIMITS } from "../trace/limits.ts";
import type { Field, TraceRecord } from "../trace/record.ts";
import { parentsCell } from "../trace/sessions.ts";
import { BlockHasher } from "./block_hasher.ts";
import type { CompletionRequest } from "./completion_request.ts";
import type { Prompt } from "./prompt.ts";
import type { RelayEnd } from "./relay.ts";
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
  "generatedTokens",
  "firstChunkTokens",
  "lastTokenUs",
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
  /** Hears that the trace's caveats may have changed. */
  onCaveat(): void;
}

/** A request that has begun. */
export interface Recording {
  /** That of its first row. */
  readonly id: number;
  readonly request: Pick<CompletionRequest, "model" | "streaming" | "choices" | "isKept">;
  /** One for each prompt. */
  readonly rounds: readonly OpenRound[];
  /** Each prompt's tokens, as far as they can be told before the backend counts them. */
  readonly estimates: readonly number[];
}

/** How a request ended. */
export interface Outcome {
  reader: ReplyReader;
  how: RelayEnd;
  /** Undefined if it was never sent. */
  backend: number | undefined;
  /** Undefined under a router that never pauses. */
  pausedUs: number | undefined;
}

/** One prompt and one of its replies, which is missing if the answer never got to it. */
interface Part {
  id: number;
  round: OpenRound;
  promptTokens: number;
  cachedTokens: number | undefined;
  choice: Choice | undefined;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** Whole shares of `total` that add up to it, in proportion to `weights`. */
function shares(total: number, weights: readonly number[]): number[] {
  const whole = sum(weights);
  let [weighed, given] = [0, 0];
  return weights.map((weight) =>
    -given + (given = Math.round(total * (weighed += weight) / whole))
  );
}

function charactersOf({ head, text }: Prompt): number {
  return head.length + text.length;
}

/** A server's own message may quote the prompt, so only our name for the cause is kept. */
function statusOf({ reader: { failure }, how }: Outcome): Partial<TraceRecord> {
  if (!failure) return { fate: "completed", status: "ok" };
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
  readonly buffering = new Buffering();
  /** Successful requests whose lengths had to be estimated. */
  estimated = 0;
  readonly #options: RecorderOptions;
  readonly #estimator = new TokenEstimator();
  readonly #hasher: BlockHasher;
  #nextId = 0;

  constructor(options: RecorderOptions) {
    this.#options = options;
    this.sessions = new Sessions(options);
    this.#hasher = new BlockHasher(options.hashBlockTokens, this.#estimator);
  }

  /** Begins a request that came at `startUs`, in the session called `name` if there is one. */
  begin(request: CompletionRequest, name: string | undefined, startUs: number): Recording {
    const { prompts, model, streaming, choices, isKept } = request;
    const rounds: OpenRound[] = [];
    for (const prompt of prompts) {
      rounds.push(this.sessions.begin(name, prompt, startUs, rounds[0]));
    }
    const estimates = rounds.map(({ prompt, storedTokens }) =>
      prompt.tokens ?? storedTokens + this.#estimator.estimate(charactersOf(prompt))
    );
    const id = this.#nextId;
    this.#nextId += prompts.length * choices;
    return { id, request: { model, streaming, choices, isKept }, rounds, estimates };
  }

  /**
   * Ends a request, whose rows are handed on in the next turn of the event loop. Returns its
   * prompts plus replies in tokens, unless it failed.
   */
  end(recording: Recording, outcome: Outcome): number | undefined {
    const { id, request, rounds, estimates } = recording;
    const { usage, failure, choices, outputTokens } = outcome.reader;
    if (!failure) this.#learn(rounds, usage.promptTokens);
    const weights = rounds.map(({ prompt }) => prompt.tokens ?? prompt.text.length + 1);
    const lengths = usage.promptTokens ? shares(usage.promptTokens, weights) : estimates;
    const cached = usage.cachedTokens === undefined ? [] : shares(usage.cachedTokens, weights);
    // Some servers ignore `n`.
    const answered = Math.min(request.choices, Math.ceil(choices.length / rounds.length));
    const each = failure ? request.choices : answered;
    const parts = Array.from({ length: rounds.length * each }, (_, index): Part => {
      const at = Math.floor(index / each);
      const promptTokens = Math.min(Math.max(1, lengths[at]), LIMITS.tokensPerRequest);
      return {
        id: id + index,
        round: index % each === 0 ? rounds[at] : this.sessions.fork(rounds[at]),
        promptTokens,
        cachedTokens: cached[at] && Math.min(cached[at], promptTokens),
        choice: choices[index],
      };
    });
    const counted = parts.length > 1 ? "split" : "usage";
    const tokenSource = outcome.reader.isEstimated ? "estimate" : counted;
    for (const part of parts) this.#write(part, request, outcome, tokenSource);
    return failure ? undefined : sum(lengths) + outputTokens;
  }

  /** Ends a request that gets no row. */
  abandon({ rounds }: Recording): void {
    for (const round of rounds) this.sessions.abandon(round, this.#options.clock.nowUs());
  }

  #write(part: Part, request: Recording["request"], outcome: Outcome, tokenSource: string): void {
    const { clock, hashBlockTokens, onRow } = this.#options;
    const { round, promptTokens, choice } = part;
    const { reader, backend } = outcome;
    const { prompt, startUs } = round;
    const failed = reader.failure !== undefined;
    const outputTokens = Math.min(choice ? reader.tokensOf(choice) : 0, LIMITS.tokensPerRequest);
    const reply = choice && (choice.deltas > 0 || choice.finishReason !== "")
      ? { text: choice.text, calls: choice.calls, partial: reader.isPartial(choice) }
      : undefined;
    const storedAs = request.isKept && reader.id !== "" ? reader.id : undefined;
    const isCounted = reader.usage.promptTokens !== undefined;
    const result = { promptTokens, outputTokens, isCounted, backend, reply, storedAs };
    const links = this.sessions.end(round, result, clock.nowUs());
    const hashed = !links.history && !links.isCut && this.#hasher.takes(prompt, promptTokens);
    const row: Partial<TraceRecord> = {
      requestId: part.id,
      sessionId: links.sessionId,
      round: links.roundIndex,
      model: request.model,
      streaming: Number(request.streaming),
      inputTokens: promptTokens,
      textTokens: promptTokens,
      serverInputTokens: reader.usage.promptTokens && promptTokens,
      outputTokens,
      generatedTokens: failed ? outputTokens : undefined,
      cachedTokens: part.cachedTokens,
      // Time spent paused is part of what the client waited, so the request counts as sent at once.
      arrivalUs: startUs,
      sendUs: clock.epochUs + startUs,
      ...this.#times(part, request.streaming, outcome),
      chunks: choice?.deltas,
      ...statusOf(outcome),
      finishReason: failed ? undefined : choice?.finishReason,
      tokenSource,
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
      const ids = hashed ? this.#hasher.ids(prompt, promptTokens, failed) : [];
      onRow({ ...row, hashIds: ids.join(" ") });
    });
  }

  #times({ round, choice }: Part, streaming: boolean, outcome: Outcome): Partial<TraceRecord> {
    const { clock, onCaveat } = this.#options;
    const { reader, pausedUs = 0 } = outcome;
    const lastChunkUs = clock.epochUs + clock.nowUs();
    if (!choice) return { lastChunkUs };
    const timing = reader.timing(round.startUs + pausedUs, choice);
    const cells = timingCells(timing, clock.epochUs);
    if (reader.failure) return { firstChunkUs: cells.firstChunkUs, lastChunkUs };
    if (streaming) this.buffering.add(timing);
    if (streaming && timing.isBuffered) onCaveat();
    return cells;
  }

  #learn(rounds: readonly OpenRound[], counted: number | undefined): void {
    if (counted === undefined) {
      if (this.estimated++ === 0) {
        this.#options.warn(
          "a reply came without usage, so its lengths are estimated from characters; " +
            "see the trace's token_source column",
        );
      }
      return this.#options.onCaveat();
    }
    const prompts = rounds.map(({ prompt }) => prompt);
    if (prompts.some(({ kind, text }) => kind === "opaque" || STAND_INS.test(text))) return;
    this.#estimator.learn(sum(prompts.map(charactersOf)), counted);
  }
}
