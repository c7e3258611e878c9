// vLLM's scheduler: which requests run in a step, and who holds which blocks. It knows no time
// beyond what it is told. tests/sim/oracle.ts is the same thing done plainly.
import { Heap } from "../engine/heap.ts";
import { Roster } from "../engine/roster.ts";
import type { InstanceConfig } from "../model/instance.ts";
import { BLANK } from "../trace/record.ts";
import { BlockCache } from "./block_cache.ts";
import { Decoders } from "./decoders.ts";
import { Footprint } from "./footprint.ts";
import { Loads } from "./loading.ts";
import { CpuTier, type OffloadConfig } from "./offload.ts";
import type { Sequence } from "./sequence.ts";
import { slotsOf } from "./speculation.ts";
import { type Hold, HOLDS } from "./tally.ts";

export class Batch {
  readonly footprint: Footprint;
  readonly cache: BlockCache;
  readonly tier: CpuTier | undefined;
  readonly decoders: Decoders;
  readonly waiting = new Heap<Sequence>();
  readonly loads: Loads;
  /** Every one of them is in every step. */
  readonly running = new Roster<Sequence>();
  /** Those of them with prompt tokens in the current step, oldest first. */
  readonly prefilling: Sequence[] = [];
  /** Requests out of the batch that have streamed some tokens. */
  readonly interrupted = new Set<Sequence>();
  /** Of the latest step: each decoder's new tokens, and what the decoders had before it. */
  gain = 1;
  contextTokens = 0;
  seenTokens = 0;
  /** Why those that still wait were left out of it. */
  hold: Hold = HOLDS.slots;
  preemptions = 0;
  /** The prompts that it has begun to compute, and how much of them it found in each tier. */
  readonly prompts = { tokens: 0, gpuHits: 0, cpuHits: 0 };
  readonly #config: InstanceConfig;
  // What every step reads of the configuration, where it is quicker to read.
  readonly #scheduler: InstanceConfig["scheduler"];
  readonly #budget: number;
  readonly #capsChunks: boolean;
  readonly #hasLayout: boolean;
  readonly #reservesWhole: boolean;
  readonly #reuses: boolean;
  /** What a decoder spends of the budget, and how many requests can be sure of that. */
  readonly #decodeTokens: number;
  readonly #slots: number;
  /** Decoders that publish each block as it fills, since another request shares their reply. */
  readonly #watched = new Set<Sequence>();
  /** The last step only decoded and could admit nobody, which holds until something is freed. */
  #stalled = false;
  #chunkLimit = Infinity;
  #pinnedBlocks = 0;
  #serial = 0;

  constructor(config: InstanceConfig, offload?: OffloadConfig) {
    this.#config = config;
    this.#scheduler = config.scheduler;
    this.#budget = config.maxBatchedTokens;
    this.#capsChunks = config.longPrefillTokens > 0;
    this.#hasLayout = config.cacheLayout !== undefined;
    this.#reservesWhole = Boolean(config.reservesWholePrompt);
    this.#reuses = config.prefixCaching !== false;
    this.#decodeTokens = 1 + (config.speculation?.drafts ?? 0);
    this.#slots = slotsOf(config);
    this.footprint = new Footprint(config);
    this.cache = new BlockCache(this.footprint.total, config.blockTokens);
    this.cache.onContested = ({ owner }) => {
      this.#watched.add(owner as Sequence);
      this.#publish(owner as Sequence);
    };
    this.tier = offload && new CpuTier(offload, config, this.footprint);
    this.decoders = new Decoders(config, this.footprint);
    this.loads = new Loads(this.cache, this.footprint, this.waiting);
  }

  /** Whether steps will at most decode until a request arrives or ends, or blocks run short. */
  get isSteady(): boolean {
    return this.prefilling.length === 0 && this.#watched.size === 0 &&
      (this.#stalled || this.waiting.size === 0);
  }

  enqueue(sequence: Sequence, atFront = false): void {
    const scheduler = this.#scheduler;
    const isShortestFirst = scheduler === "sjf";
    const key = scheduler === "fcfs"
      ? 0
      : isShortestFirst
      ? sequence.promptTokens
      : sequence.job.priority;
    sequence.phase = "waiting";
    sequence.source ??= this.tier;
    this.waiting.push(sequence, key, atFront ? -++this.#serial : ++this.#serial);
  }

  /** Takes in the blocks that a request waited for. It then precedes all that wait. */
  land(sequence: Sequence): void {
    if (!this.loads.end(sequence)) return this.enqueue(sequence, true);
    sequence.phase = "loaded";
    sequence.source = this.tier;
    this.#publish(sequence);
    this.waiting.push(sequence, -Infinity, ++this.#serial);
  }

  /** How many leading blocks of a request's first `tokens` it would not have to compute. */
  lookUp(segments: Sequence["job"]["segments"], tokens: number): number {
    const { cache } = this;
    // The last token is always computed, since it yields the next.
    const found = cache.lookUp(segments, ((tokens - 1) / cache.blockTokens) | 0);
    const usable = this.footprint.usable(found);
    return usable === found ? found : cache.lookUp(segments, usable);
  }

  /** Schedules the next step, which starts at `nowUs`. There is none if nobody runs after this. */
  schedule(nowUs: number): void {
    const { cache, decoders, prefilling, running, preemptions } = this;
    if (this.#capsChunks) this.#setChunkLimit();
    let budget = this.#budget - decoders.count * this.#decodeTokens;
    let blocks = decoders.blocksFor(this.gain = decoders.nextGain);
    for (let at = 0; at < prefilling.length; at++) {
      const sequence = prefilling[at];
      budget -= sequence.chunk = this.#chunkOf(sequence, sequence.computed, budget);
      blocks += this.#blocksToGrow(sequence);
    }
    if (blocks <= cache.available) cache.allocate(blocks);
    else this.#allocateByPreempting(nowUs);
    if (decoders.count === 0) this.gain = 1;
    this.contextTokens = decoders.context;
    this.seenTokens = decoders.seen;
    // Whatever is published from here on includes this step's tokens.
    const passed = decoders.step(this.gain);
    for (let at = 0; at < prefilling.length; at++) this.#compute(prefilling[at]);
    if (this.#watched.size > 0) this.#watched.forEach((sequence) => this.#publish(sequence));
    // Loads and pins can push out the last running request, and no step would then try again.
    const admits = this.preemptions === preemptions || running.size === 0;
    if (running.size === 0) budget = this.#budget;
    this.hold = admits ? this.#admit(budget, nowUs) : HOLDS.blocks;
    // With a layout, a step that only decodes can free blocks or change what a waiter needs.
    this.#stalled = admits && prefilling.length === 0 &&
      (this.hold === HOLDS.slots || !this.#hasLayout);
    if (
      this.hold === HOLDS.blocks && 2 * this.#pinnedBlocks > cache.totalBlocks - cache.available
    ) {
      this.hold = HOLDS.pins;
    }
    if (this.footprint.span) this.#releasePassed(passed);
    if (running.size === 0) decoders.clock--;
  }

  /** Moves a request whose prompt ended in the latest step to the decoders. */
  startDecoding(sequence: Sequence): void {
    this.#endPrefill(sequence);
    sequence.phase = "decoding";
    sequence.promptClock = this.decoders.clock;
    sequence.generated++;
    this.decoders.add(sequence);
    if (this.#reuses && !this.cache.writeSilently(sequence.holding)) this.#watched.add(sequence);
  }

  /** Frees the slot of a request whose prompt ended in the latest step, but not its blocks. */
  pin(sequence: Sequence): void {
    this.#endPrefill(sequence);
    this.running.delete(sequence);
    sequence.phase = "pinned";
    this.#pinnedBlocks += sequence.blocks;
  }

  /** Takes a request out, wherever it is, and frees its blocks. */
  remove(sequence: Sequence): void {
    const { phase } = sequence;
    this.#stalled = false;
    if (sequence.past) this.interrupted.delete(sequence);
    if (phase === "decoding") return this.#removeDecoder(sequence);
    if (phase === "prefilling") {
      this.#endPrefill(sequence);
      this.running.delete(sequence);
    } else if (phase === "pinned") this.#pinnedBlocks -= sequence.blocks;
    else if (phase === "loading") this.loads.end(sequence);
    else this.waiting.remove(sequence);
    if (sequence.blocks === 0) return;
    this.#free(sequence, sequence.blocks, phase === "pinned" ? sequence.computed : 0);
  }

  #removeDecoder(sequence: Sequence): void {
    const { decoders } = this;
    const computed = sequence.computedAt(decoders.clock);
    this.#publish(sequence);
    this.tier?.writeReply(sequence, this.#keptTokens(sequence));
    this.#free(sequence, this.footprint.during(computed, computed), computed);
    this.running.delete(sequence);
    decoders.remove(sequence);
    if (this.#watched.size > 0) this.#watched.delete(sequence);
    sequence.generated += decoders.clock - sequence.promptClock;
  }

  /** A request that got to the end of its prompt leaves its window and state in the cache too. */
  #free(sequence: Sequence, blocks: number, checkpointAt: number): void {
    const { cache } = this;
    const { holding } = sequence;
    const leaves = this.#hasLayout && checkpointAt > 0 && holding.blocks > 0;
    const checkpoint = leaves ? Math.floor(this.footprint.checkpoint(checkpointAt)) : 0;
    cache.discard(blocks + sequence.granted - holding.blocks - checkpoint);
    if (checkpoint > 0) cache.retain(checkpoint);
    cache.release(holding);
    sequence.blocks = sequence.granted = sequence.reservedBlocks = 0;
  }

  #admit(budget: number, nowUs: number): Hold {
    const { waiting } = this;
    while (waiting.size > 0) {
      if (this.running.size >= this.#slots) return HOLDS.slots;
      if (budget <= 0) return HOLDS.budget;
      const sequence = waiting.first;
      if (sequence.phase === "loaded") {
        sequence.chunk = this.#chunkOf(sequence, sequence.computed, budget);
      } else {
        const found = this.lookUp(sequence.holding.segments, sequence.knownTokens);
        const load = sequence.source && this.loads.start(sequence.source, found, nowUs);
        if (load === "started") continue;
        if (load === "short" || !this.#seat(sequence, found, budget)) return HOLDS.blocks;
      }
      waiting.pop();
      budget -= sequence.chunk;
      sequence.phase = "prefilling";
      sequence.admission = ++this.#serial;
      this.running.add(sequence);
      this.prefilling.push(sequence);
      if (sequence.scheduledUs === BLANK) this.#noteFirstSchedule(sequence, nowUs);
      this.#compute(sequence);
    }
    return HOLDS.slots;
  }

  /** Gives a waiting request its cached blocks and those of its first chunk, if there is room. */
  #seat(sequence: Sequence, found: number, budget: number): boolean {
    const { cache, footprint } = this;
    const computed = found * cache.blockTokens;
    const chunk = this.#chunkOf(sequence, computed, budget);
    const blocks = footprint.during(computed, computed + chunk);
    const needed = this.#reservesWhole ? footprint.peak(computed, sequence.knownTokens) : blocks;
    if (needed - found + cache.foundFree > cache.available) return false;
    cache.reuse(sequence.holding, found);
    cache.allocate(blocks - found);
    sequence.computed = computed;
    sequence.chunk = chunk;
    sequence.blocks = blocks;
    return true;
  }

  #noteFirstSchedule(sequence: Sequence, nowUs: number): void {
    sequence.scheduledUs = nowUs;
    sequence.cachedTokens = sequence.computed;
    if (sequence.part === "decode") return;
    this.prompts.tokens += sequence.promptTokens;
    this.prompts.gpuHits += sequence.computed - sequence.loadedTokens;
    this.prompts.cpuHits += sequence.loadedTokens;
  }

  /** Serves the running requests one at a time, oldest first, preempting until each fits. */
  #allocateByPreempting(nowUs: number): void {
    const oldestFirst = this.running.items.toSorted((a, b) => a.admission - b.admission);
    // Victims come off the end: the newest, and under the priority scheduler the least urgent.
    const victims = this.#scheduler === "priority-fcfs"
      ? oldestFirst.toSorted((a, b) => a.job.priority - b.job.priority)
      : [...oldestFirst];
    for (const sequence of oldestFirst) {
      const blocks = this.#blocksToGrow(sequence);
      while (blocks > this.cache.available && sequence.phase !== "waiting") {
        this.#preempt(victims.pop()!, nowUs);
      }
      if (sequence.phase !== "waiting") this.cache.allocate(sequence.granted = blocks);
    }
    for (const sequence of oldestFirst) sequence.granted = 0;
  }

  #preempt(sequence: Sequence, nowUs: number): void {
    this.preemptions++;
    if (sequence.phase === "decoding") {
      const past = sequence.past ??= { ticks: [], gapsUs: [] };
      past.ticks.push([sequence.promptClock, this.decoders.clock]);
      sequence.lastStepEndUs = nowUs;
    }
    this.remove(sequence);
    if (sequence.past) this.interrupted.add(sequence);
    this.enqueue(sequence, true);
  }

  /** Gives back what the local layers will not see again after this step. */
  #releasePassed(decodersBlocks: number): void {
    this.cache.discard(decodersBlocks);
    for (const sequence of this.prefilling) {
      const { computed, knownTokens, reservedBlocks } = sequence;
      const held = this.footprint.during(computed, computed);
      const kept = computed < knownTokens ? Math.max(held, reservedBlocks) : held;
      this.cache.discard(sequence.blocks - kept);
      sequence.blocks = kept;
    }
  }

  #endPrefill(sequence: Sequence): void {
    const { prefilling } = this;
    if (prefilling[prefilling.length - 1] === sequence) prefilling.pop();
    else prefilling.splice(prefilling.indexOf(sequence), 1);
  }

  #setChunkLimit(): void {
    const { longPrefillTokens, uncapsLonePrefill } = this.#config;
    const requests = this.running.size + this.waiting.size + this.loads.underWay.size;
    this.#chunkLimit = uncapsLonePrefill && requests <= 1 ? Infinity : longPrefillTokens;
  }

  #chunkOf(sequence: Sequence, computed: number, budget: number): number {
    return Math.min(sequence.knownTokens - computed, this.#chunkLimit, budget) | 0;
  }

  /** What a running request lacks for the coming step. */
  #blocksToGrow(sequence: Sequence): number {
    const { footprint } = this;
    const computed = sequence.computedAt(this.decoders.clock);
    if (sequence.phase !== "decoding") {
      return Math.max(0, footprint.during(computed, computed + sequence.chunk) - sequence.blocks);
    }
    return footprint.during(computed, computed + this.gain) - footprint.during(computed, computed);
  }

  #compute(sequence: Sequence): void {
    const { computed, chunk } = sequence;
    sequence.blocks = Math.max(sequence.blocks, this.footprint.during(computed, computed + chunk));
    sequence.computed += chunk;
    this.#publish(sequence);
    this.tier?.writePrompt(sequence);
  }

  #publish(sequence: Sequence): void {
    if (!this.#reuses) return;
    const blocks = (this.#keptTokens(sequence) / this.cache.blockTokens) | 0;
    this.cache.publish(sequence.holding, blocks);
  }

  /** The computed tokens, without drafts past the end of the reply. */
  #keptTokens(sequence: Sequence): number {
    const { promptTokens, outputTokens } = sequence;
    return Math.min(sequence.computedAt(this.decoders.clock), promptTokens + outputTokens - 1) | 0;
  }
}
