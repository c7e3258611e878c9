// vLLM's scheduler: which requests run in a step, and who holds which blocks. It knows no time
// beyond what it is told. tests/sim/oracle.ts is the same thing done plainly.
import { Heap } from "../engine/heap.ts";
import { Roster } from "../engine/roster.ts";
import { BLANK } from "../trace/record.ts";
import { BlockCache } from "./block_cache.ts";
import type { InstanceConfig } from "./config.ts";
import { Decoders } from "./decoders.ts";
import { attentionUnits, batchUs, stepUs } from "../model/latency.ts";
import type { Sequence } from "./sequence.ts";

export class Batch<Owner> {
  readonly cache: BlockCache;
  readonly decoders: Decoders<Owner>;
  readonly waiting = new Heap<Sequence<Owner>>();
  /** Every one of them is in every step. */
  readonly running = new Roster<Sequence<Owner>>();
  /** Those of them with prompt tokens in the current step, oldest first. */
  readonly prefilling: Sequence<Owner>[] = [];
  /** Waiting requests that have streamed some tokens. */
  readonly interrupted = new Set<Sequence<Owner>>();
  /** The number of the latest step. */
  step = 0;
  preemptions = 0;
  /** The prompt tokens of the requests scheduled so far, and those found in the cache. */
  queriedTokens = 0;
  hitTokens = 0;
  readonly #config: InstanceConfig;
  readonly #chunkLimit: number;
  /** Decoders that publish each block as it fills, since another request shares their reply. */
  readonly #watched = new Set<Sequence<Owner>>();
  /** The last step only decoded and could admit nobody, which holds until something is freed. */
  #stalled = false;
  #serial = 0;

  constructor(config: InstanceConfig) {
    this.#config = config;
    this.#chunkLimit = config.longPrefillTokens || Infinity;
    this.cache = new BlockCache(config.kvBlocks, config.blockTokens);
    this.decoders = new Decoders(config.blockTokens);
  }

  /** Whether steps will only decode until a request arrives or ends, or blocks run short. */
  get isSteady(): boolean {
    return this.prefilling.length === 0 && this.#watched.size === 0 && this.decoders.count > 0 &&
      (this.waiting.size === 0 || this.#stalled);
  }

  enqueue(sequence: Sequence<Owner>, atFront = false): void {
    const key = this.#config.scheduler === "fcfs" ? 0 : sequence.job.priority;
    sequence.phase = "waiting";
    this.waiting.push(sequence, key, atFront ? -++this.#serial : ++this.#serial);
  }

  /** Schedules the next step, which starts at `nowUs`, and returns its duration; 0 if idle. */
  schedule(nowUs: number): number {
    const { cache, decoders, prefilling } = this;
    const { latency, blockTokens } = this.#config;
    const preemptions = this.preemptions;
    let budget = this.#config.maxBatchedTokens - decoders.count;
    let blocks = decoders.newBlocks[(this.step + 1) % blockTokens];
    for (const sequence of prefilling) {
      budget -= sequence.chunk = this.#chunkOf(sequence, sequence.computed, budget);
      blocks += this.#blocksToGrow(sequence.computed, sequence.chunk);
    }
    if (blocks <= cache.available) cache.allocate(blocks);
    else this.#allocateByPreempting(nowUs);
    const contextTokens = decoders.contextAt(this.step);
    // Whatever is published from here on includes this step's tokens.
    this.step++;
    for (const sequence of prefilling) this.#compute(sequence);
    if (this.#watched.size > 0) this.#watched.forEach((sequence) => this.#publish(sequence));
    if (this.preemptions === preemptions) this.#admit(budget, nowUs);
    this.#stalled = this.preemptions === preemptions && prefilling.length === 0;

    if (this.running.size === 0) {
      this.step--;
      return 0;
    }
    let promptTokens = 0;
    let attention = 0;
    for (const { chunk, computed, knownTokens } of prefilling) {
      promptTokens += chunk;
      attention += attentionUnits(latency, chunk, computed - chunk, knownTokens);
    }
    const fixedUs = batchUs(latency, promptTokens, attention, decoders.count, this.running.size);
    return stepUs(latency, fixedUs, contextTokens);
  }

  /** Moves a request whose prompt ended in the latest step to the decoders. */
  startDecoding(sequence: Sequence<Owner>): void {
    this.#endPrefill(sequence);
    sequence.phase = "decoding";
    sequence.promptStep = this.step;
    sequence.generated++;
    this.decoders.add(sequence);
    if (!this.cache.writeSilently(sequence.holding)) this.#watched.add(sequence);
  }

  /** Another request wants the blocks that this decoder fills. */
  watch(sequence: Sequence<Owner>): void {
    this.#watched.add(sequence);
    this.#publish(sequence);
  }

  /** Takes a waiting or running request out, and frees its blocks. */
  remove(sequence: Sequence<Owner>): void {
    this.#stalled = false;
    if (sequence.past) this.interrupted.delete(sequence);
    if (sequence.phase === "waiting") return this.waiting.remove(sequence);
    const { holding } = sequence;
    const blocks = Math.ceil(sequence.computedAt(this.step) / this.#config.blockTokens);
    this.#publish(sequence);
    this.cache.discard(blocks - holding.blocks + sequence.granted);
    this.cache.release(holding);
    sequence.granted = 0;
    this.running.delete(sequence);
    if (sequence.phase === "prefilling") {
      this.#endPrefill(sequence);
      return;
    }
    this.decoders.remove(sequence);
    if (this.#watched.size > 0) this.#watched.delete(sequence);
    sequence.generated += this.step - sequence.promptStep;
  }

  #admit(budget: number, nowUs: number): void {
    const { cache, waiting } = this;
    const { blockTokens, maxNumSeqs } = this.#config;
    while (waiting.size > 0 && budget > 0 && this.running.size < maxNumSeqs) {
      const sequence = waiting.first;
      // The last token is always computed, since it yields the next.
      const limit = Math.floor((sequence.knownTokens - 1) / blockTokens);
      const found = cache.lookUp(sequence.job.segments, limit);
      const computed = found * blockTokens;
      const chunk = this.#chunkOf(sequence, computed, budget);
      const blocks = this.#blocksToGrow(computed, chunk);
      if (blocks + cache.foundFree > cache.available) return;
      waiting.pop();
      cache.reuse(sequence.holding, found);
      cache.allocate(blocks);
      budget -= chunk;
      sequence.phase = "prefilling";
      sequence.admission = ++this.#serial;
      sequence.computed = computed;
      sequence.chunk = chunk;
      this.running.add(sequence);
      this.prefilling.push(sequence);
      this.#compute(sequence);
      if (sequence.scheduledUs !== BLANK) continue;
      sequence.scheduledUs = nowUs;
      sequence.cachedTokens = computed;
      this.queriedTokens += sequence.job.promptTokens;
      this.hitTokens += computed;
    }
  }

  /** Serves the running requests one at a time, oldest first, preempting until each fits. */
  #allocateByPreempting(nowUs: number): void {
    const oldestFirst = this.running.items.toSorted((a, b) => a.admission - b.admission);
    // Victims come off the end: the newest, and under the priority scheduler the least urgent.
    const victims = this.#config.scheduler === "fcfs"
      ? [...oldestFirst]
      : oldestFirst.toSorted((a, b) => a.job.priority - b.job.priority);
    for (const sequence of oldestFirst) {
      const tokens = sequence.phase === "decoding" ? 1 : sequence.chunk;
      const blocks = this.#blocksToGrow(sequence.computedAt(this.step), tokens);
      while (blocks > this.cache.available && sequence.phase !== "waiting") {
        this.#preempt(victims.pop()!, nowUs);
      }
      if (sequence.phase !== "waiting") this.cache.allocate(sequence.granted = blocks);
    }
    for (const sequence of oldestFirst) sequence.granted = 0;
  }

  #preempt(sequence: Sequence<Owner>, nowUs: number): void {
    this.preemptions++;
    if (sequence.phase === "decoding") {
      (sequence.past ??= { steps: [], gapsUs: [] }).steps.push([sequence.promptStep, this.step]);
      sequence.lastStepEndUs = nowUs;
    }
    this.remove(sequence);
    if (sequence.past) this.interrupted.add(sequence);
    this.enqueue(sequence, true);
  }

  #endPrefill(sequence: Sequence<Owner>): void {
    const { prefilling } = this;
    if (prefilling[prefilling.length - 1] === sequence) prefilling.pop();
    else prefilling.splice(prefilling.indexOf(sequence), 1);
  }

  #chunkOf(sequence: Sequence<Owner>, computed: number, budget: number): number {
    return Math.min(sequence.knownTokens - computed, this.#chunkLimit, budget);
  }

  #blocksToGrow(computed: number, tokens: number): number {
    const { blockTokens } = this.#config;
    return Math.ceil((computed + tokens) / blockTokens) - Math.ceil(computed / blockTokens);
  }

  #compute(sequence: Sequence<Owner>): void {
    sequence.computed += sequence.chunk;
    this.#publish(sequence);
  }

  #publish(sequence: Sequence<Owner>): void {
    const blocks = Math.floor(sequence.computedAt(this.step) / this.#config.blockTokens);
    this.cache.publish(sequence.holding, blocks);
  }
}
