// Finds a server's speed and its limits with probes. Each limit is pressed only as far as the workload
// could press it, as a simulator of what is known so far tells.
import { RunError } from "../../errors.ts";
import { speculationIn } from "../../fit/plan.ts";
import {
  burst,
  BURST_GAP_US,
  lonePrompts,
  type Probe,
  type ProbeOutcome,
  type Prober,
  sharedPrefix,
  SHORT_PROMPT,
  warmUp,
} from "./probes.ts";
import type { Question } from "./question.ts";
import { holdingOf, type Pace, paceOf, prefillOf } from "./readings.ts";
import type { Subject } from "./subject.ts";
import type { Twin } from "./twin.ts";

/** No further probe begins after this share of the budget. */
const SURVEY_SHARE = 0.36;
/** A burst is sized to take this share of the budget, and is cut at the second. */
const BURST_SHARE = { aim: 0.05, cut: 0.12 };
/** Limits are sought up to this many times what the workload needs at the answer. */
const HEADROOM = 1.3;
/** Each burst is at most this many times the last, so that an overload stays brief. */
const GROWTH = 4;
const LEAST_BURST = 8;
const FIRST_BURST = 48;
const MOST_BURST = 4096;
const LEAST_REPLY = 24;
/** Kept free of a context, since a server may count a prompt a few tokens over its length. */
const SPARE_TOKENS = 32;
const LONG_PROMPT = { onSlowServer: 256, least: 2048, most: 32_768 };
/** Of the budget, for a lone prompt that is longer than the workload's. */
const LONE_SHARE = 0.004;
/** A burst of prompts should fill several steps of the largest usual token budget. */
const PREFILL_TOKENS = 6 * 16_384;

export interface SurveyOptions {
  readonly budgetUs: number;
  /** Whether `--max` bounds the load, and with it the bursts. */
  readonly isCapped: boolean;
  readonly signal?: AbortSignal;
}

export class Survey {
  /** The server turned requests away with more than this many in flight. */
  #mostInFlight = Infinity;
  #usPerShortRequest: number | undefined;
  readonly #subject: Subject;
  readonly #prober: Prober;
  readonly #twin: Twin;
  readonly #question: Question;
  readonly #options: SurveyOptions;

  constructor(
    subject: Subject,
    prober: Prober,
    twin: Twin,
    question: Question,
    options: SurveyOptions,
  ) {
    this.#subject = subject;
    this.#prober = prober;
    this.#twin = twin;
    this.#question = question;
    this.#options = options;
  }

  /** Returns false if it was stopped before it had learned anything. */
  async run(): Promise<boolean> {
    const pace = await this.#findPace();
    if (!pace) return false;
    let most = MOST_BURST;
    if (this.#options.isCapped) {
      await this.#twin.sketch(this.#prober.runs);
      most = (await this.#demand()).requests;
    }
    await this.#findPrefill(pace, most);
    const { instance, instances } = this.#twin.config;
    if (this.#question.sharesPrefixes && instance.prefixCaching === undefined) {
      const tokens = Math.min(pace.longestPrompt, LONG_PROMPT.least) - SHORT_PROMPT;
      await this.#prober.send(sharedPrefix(tokens, instances));
    }
    const { maxNumSeqs: batch, kvBlocks: cache } = this.#twin.limits;
    /** A probe that showed no more than the one before would show no more again. */
    const spent = new Set<object>();
    for (let probes = 0, need; this.#hasTime(); probes++) {
      const open = [batch, cache].filter((limit) =>
        limit.source === "assumed" && !spent.has(limit)
      );
      // Even where no limit is sought, a full batch shows what a request adds to a step.
      if (open.length === 0 && probes > 0) break;
      if (probes > 0 || this.#options.isCapped) {
        await this.#twin.sketch(this.#prober.runs);
        need = await this.#demand();
      }
      const blocks = (need?.tokens ?? Infinity) / this.#blockTokens;
      const shown = (limit: object): number =>
        limit === batch ? batch.total / need!.requests : cache.total / blocks;
      const next = probes === 0 ? batch : open.sort((a, b) => shown(a) - shown(b))[0];
      if (probes > 0 && shown(next) >= 1) break;
      const before = next.total;
      if (next === batch) await this.#findBatch(pace, need?.requests ?? MOST_BURST);
      else await this.#findCache(pace, need!.tokens);
      if (next.total <= before * 1.1) spent.add(next);
      // A larger batch may hold more of the cache than the last could.
      else if (next === batch) spent.delete(cache);
    }
    return true;
  }

  get #blockTokens(): number {
    return this.#twin.config.instance.blockTokens;
  }

  /** The longest prompt and reply together that is safe to send. */
  get #context(): number {
    const { maxModelLength, kvBlocks, blockTokens } = this.#twin.config.instance;
    return Math.min(maxModelLength, kvBlocks * blockTokens) - SPARE_TOKENS;
  }

  #hasTime(): boolean {
    const { budgetUs, signal } = this.#options;
    return !signal?.aborted && this.#subject.nowUs() < SURVEY_SHARE * budgetUs;
  }

  async #demand(): Promise<{ requests: number; tokens: number }> {
    const { config } = this.#twin;
    const { search } = this.#question;
    const answer = await this.#question.roughAnswer(config);
    if (answer === 0) return { requests: 2, tokens: 0 };
    const { requests, tokens } = this.#question.demandAt(config, answer);
    const headroom = Math.min(HEADROOM, search.max / answer);
    return { requests: Math.max(2, Math.floor(requests * headroom)), tokens: tokens * headroom };
  }

  async #findPace(): Promise<Pace | undefined> {
    const first = await this.#prober.send(warmUp(), false);
    const affordable = LONE_SHARE * this.#options.budgetUs /
      (paceOf(first.requests)?.promptTokenUs ?? 1);
    const least = Math.min(LONG_PROMPT.least, Math.max(LONG_PROMPT.onSlowServer, affordable));
    const wanted = Math.min(LONG_PROMPT.most, Math.max(least, this.#question.longPrompt));
    const longest = Math.floor(Math.min(wanted, this.#context - LEAST_REPLY));
    const lone = first.requests.length > 0 ? await this.#prober.send(lonePrompts(longest)) : first;
    const pace = paceOf(lone.requests);
    if (pace || this.#options.signal?.aborted) return pace;
    const { name } = this.#subject;
    throw new RunError(
      lone.cause !== undefined
        ? `no request to ${name} succeeded: ${lone.cause}`
        : lone.requests.length > 0
        ? `${name} streams no reply token by token, so its steps cannot be timed`
        : `${name} is too slow to probe in that time; raise --budget`,
    );
  }

  /** The number of instances, and the tokens in a step. */
  async #findPrefill(pace: Pace, most: number): Promise<void> {
    const { instances, limits: { maxBatchedTokens: budget } } = this.#twin;
    const prompt = Math.min(pace.longestPrompt, LONG_PROMPT.least);
    const headers = this.#prober.runs.map(({ trace }) => trace.header);
    const length = speculationIn(headers)?.acceptanceLength ?? 1;
    const affordable = BURST_SHARE.aim * this.#options.budgetUs / pace.promptTokenUs;
    const each = Math.max(4, Math.ceil(Math.min(PREFILL_TOKENS, affordable) / prompt));
    for (let sent = 0; this.#hasTime();) {
      const count = Math.min(most, this.#mostInFlight, each * instances.count);
      if (count < 2 * sent) return;
      const shape = { prompt, reply: 1 + 3 * length };
      const { requests } = await this.#send(
        burst("long prompts at once", count, shape, BURST_SHARE.cut),
      );
      const reading = prefillOf(requests, pace);
      if (!reading) return;
      sent = count;
      if (budget.source !== "given" && budget.source !== "told") {
        Object.assign(budget, { total: reading.tokensPerGap * length, source: "measured" });
      }
      // Behind a gateway, the metrics may be those of one server among several.
      const isTold = instances.source === "told" && reading.instances < 1.6 * instances.count;
      if (instances.source === "given" || isTold) return;
      const counts = [1, 0.8, 1.25].map((by) => Math.max(1, Math.round(reading.instances * by)));
      [instances.count, ...this.#twin.rivalCounts] = new Set(counts);
      instances.source = "measured";
      if (count >= 16 * instances.count) return;
    }
  }

  async #findBatch(pace: Pace, need: number): Promise<void> {
    const { limits: { maxNumSeqs: batch }, config: { instance, instances } } = this.#twin;
    // At worst the server takes them one at a time, or at the pace of the last burst.
    const eachUs = this.#usPerShortRequest ?? LEAST_REPLY * pace.gapUs / instances;
    const affordable = Math.max(
      LEAST_BURST,
      BURST_SHARE.cut * 0.75 * this.#options.budgetUs / eachUs,
    );
    const grown = Math.floor(
      Math.min(affordable, Math.max(FIRST_BURST * instances, GROWTH * batch.total)),
    );
    const wanted = Math.min(grown, Math.ceil(need * 1.1), MOST_BURST);
    const capped = Math.min(
      wanted,
      this.#options.isCapped ? need : wanted,
      this.#mostInFlight,
    );
    const reply = this.#replyFor(capped, SHORT_PROMPT, pace);
    // The cache must not be what fills.
    const room = instances * instance.kvBlocks /
      Math.ceil((SHORT_PROMPT + reply) / this.#blockTokens);
    const count = Math.max(2, Math.min(capped, Math.floor(room)));
    const shape = { prompt: SHORT_PROMPT, reply };
    const { passages } = await this.#send(
      burst("short prompts at once", count, shape, BURST_SHARE.cut),
    );
    const held = holdingOf(passages, reply);
    this.#usPerShortRequest = this.#prober.records.at(-1)!.seconds * 1e6 / count;
    if (batch.source === "assumed" && held.isFull) batch.source = "measured";
    batch.total = held.isFull ? held.requests : Math.max(batch.total, held.requests);
    this.#noteTokens(held.tokens);
  }

  async #findCache(pace: Pace, need: number): Promise<void> {
    const { limits: { maxNumSeqs: batch, kvBlocks: cache }, instances } = this.#twin;
    const shownTokens = Math.max(
      cache.total * this.#blockTokens,
      2 * pace.longestPrompt * instances.count,
    );
    const affordable = 1.4 * BURST_SHARE.aim * this.#options.budgetUs / pace.promptTokenUs;
    const tokens = Math.min(2 * GROWTH * shownTokens, need * 1.1, affordable * instances.count);
    const spread = 0.4;
    const meanShare = 1 - spread / 2;
    const longest = Math.min(pace.longestPrompt, this.#context * 0.75);
    const wanted = Math.max(32 * instances.count, Math.ceil(tokens / longest / meanShare));
    // The batch must not be what fills.
    const count = Math.max(2, Math.min(wanted, batch.total, this.#mostInFlight));
    const prompt = Math.max(SHORT_PROMPT, Math.min(longest, tokens / count / meanShare));
    const reply = Math.min(this.#replyFor(count, prompt * meanShare, pace), this.#context - prompt);
    const probe = burst("long contexts at once", count, { prompt, reply, spread }, BURST_SHARE.cut);
    const held = holdingOf((await this.#send(probe)).passages, reply);
    // The next prompt did not fit, and each request's last block is half empty.
    const blocks = (held.tokens + instances.count * prompt * meanShare / 2) / this.#blockTokens;
    // It cannot be full at less than it has held before.
    const isFull = held.isFull && count <= this.#mostInFlight && blocks > 0.8 * cache.total;
    if (!isFull) return this.#noteTokens(held.tokens);
    Object.assign(cache, { total: blocks + held.requests / 2, source: "measured" });
  }

  #noteTokens(tokens: number): void {
    const { kvBlocks: cache } = this.#twin.limits;
    if (cache.source === "assumed") cache.total = Math.max(cache.total, tokens / this.#blockTokens);
  }

  /** A reply that outlasts the start of a whole burst by far. */
  #replyFor(count: number, prompt: number, { gapUs, promptTokenUs }: Pace): number {
    const { instances, instance: { maxBatchedTokens, speculation } } = this.#twin.config;
    const tokens = count * prompt / instances;
    const steps = tokens / Math.max(maxBatchedTokens / 2, maxBatchedTokens - count / instances);
    const startUs = Math.max(tokens * promptTokenUs, 4 * count * BURST_GAP_US);
    const reply = steps * (speculation?.acceptanceLength ?? 1) +
      Math.max(LEAST_REPLY, startUs / 2 / gapUs);
    return Math.min(reply, this.#context - SHORT_PROMPT);
  }

  /** No later burst is larger than one that met with errors could be. */
  async #send(probe: Probe): Promise<ProbeOutcome> {
    const outcome = await this.#prober.send(probe);
    const { failed } = outcome;
    const { length } = probe.lengths;
    if (failed > Math.max(1, length / 10)) {
      this.#mostInFlight = Math.max(2, length - failed);
    }
    return outcome;
  }
}
