// One scheduler written plainly: every token is made, and every step visits every request.
import assert from "node:assert/strict";
import { attentionUnits, batchUs, localTokens } from "../../../src/model/latency.ts";
import { Cache } from "./cache.ts";

export class PlainRank {
  arriving = [];
  loading = [];
  waiting = [];
  running = [];
  pinned = [];
  preemptions = 0;
  decodingSteps = 0;
  linkFreeUs = 0;

  constructor(config, offload, fleet) {
    const { cacheLayout: layout, blockTokens, facts } = config;
    Object.assign(this, { config, offload, fleet, blockTokens });
    this.drafts = config.speculation?.drafts ?? 0;
    this.scale = layout?.keepsAll === false ? 256 : 1;
    this.weight = layout?.local ? (this.scale > 1 ? 255 : layout.local.weight) : 0;
    this.state = (layout?.stateBlocks ?? 0) * this.scale;
    this.cache = new Cache(config.kvBlocks * this.scale, blockTokens);
    const cpuBlocks = offload && Math.floor(offload.bytes / facts.gpuBlockBytes / facts.gpus);
    this.cpu = offload && new Cache(cpuBlocks * this.scale, blockTokens);
  }

  get queued() {
    return this.loading.length + this.waiting.length;
  }

  get load() {
    return this.arriving.length + this.queued + this.running.length;
  }

  get kvUsage() {
    return 1 - this.cache.available / this.cache.total;
  }

  /** The blocks of a stretch of tokens that the local layers still see after `computed`. */
  seenBlocks(computed, tokens) {
    const span = this.config.cacheLayout?.local;
    const passed = span ? computed - localTokens(span, computed) : 0;
    return Math.ceil(tokens / this.blockTokens) - Math.floor(passed / this.blockTokens);
  }

  /** What a step from `before` to `after` needs. Over many steps, the local layers need `most`. */
  need(before, after, most = Infinity) {
    const local = Math.min(most, this.seenBlocks(before, after + this.drafts));
    return Math.ceil((after + this.drafts) / this.blockTokens) + this.state + this.weight * local;
  }

  peak(before, after) {
    const { cacheLayout, maxBatchedTokens } = this.config;
    const reach = (cacheLayout?.local?.tokens ?? 0) + maxBatchedTokens + this.drafts;
    return this.need(before, after, Math.ceil(reach / this.blockTokens) + 1);
  }

  checkpoint(tokens) {
    return this.state + this.weight * this.seenBlocks(tokens, tokens);
  }

  canServe(prompt, output) {
    const overshoot = Math.ceil(this.config.speculation?.acceptanceLength ?? 1) - 1;
    return prompt + output <= this.config.maxModelLength &&
      this.peak(0, prompt + output - 1 + overshoot) <= this.cache.total;
  }

  /** The leading blocks that can be reused, never with the last known token. */
  found({ tokens, known }, cache = this.cache) {
    const blocks = cache.find(tokens, Math.floor((known - 1) / this.blockTokens));
    const step = (this.config.cacheLayout?.hitTokens ?? this.blockTokens) / this.blockTokens;
    return blocks.slice(0, blocks.length - blocks.length % step);
  }

  /** Makes a request hold `amount` in all, its shared blocks included. */
  resize(job, amount) {
    this.cache.take(amount - job.held);
    job.held = amount;
  }

  /** Gives a request its cached blocks and `amount` in all, if there is room for `needed`. */
  seat(job, found, amount, needed) {
    const unheld = found.filter((block) => block.holders === 0).length;
    if (needed - found.length + unheld > this.cache.available) return false;
    job.blocks = found.map((block) => this.cache.hold(block));
    job.held = found.length;
    this.resize(job, amount);
    return true;
  }

  kept(job) {
    return Math.min(job.computed, job.tokens.length - 1);
  }

  publish(job) {
    if (this.config.prefixCaching === false) return;
    while ((job.blocks.length + 1) * this.blockTokens <= this.kept(job)) {
      job.blocks.push(this.cache.publish(job.tokens, job.blocks.length));
    }
  }

  writeThrough(job, tokens, isLast) {
    const checkpoint = isLast ? Math.floor(this.checkpoint(tokens)) : 0;
    this.cpu?.keep(job.tokens, Math.floor(tokens / this.blockTokens), checkpoint);
  }

  compute(job) {
    const { promptTokens } = job.request;
    job.computed += job.chunk;
    this.publish(job);
    if (job.computed - job.chunk >= promptTokens) return;
    this.writeThrough(job, Math.min(job.computed, promptTokens), job.computed >= promptTokens);
  }

  remove(job) {
    const isPastPrompt = job.isDecoding || this.pinned.includes(job);
    for (const list of [this.arriving, this.loading, this.waiting, this.running, this.pinned]) {
      if (list.includes(job)) list.splice(list.indexOf(job), 1);
    }
    if (job.isDecoding && this.offload?.promptOnly === false) {
      this.writeThrough(job, this.kept(job), true);
    }
    this.cpu?.letGo(job.reading);
    const leaves = isPastPrompt && job.blocks.length > 0;
    const checkpoint = leaves ? Math.floor(this.checkpoint(job.computed)) : 0;
    this.resize(job, job.blocks.length + checkpoint);
    this.cache.retain(checkpoint);
    this.cache.letGo(job.blocks);
    Object.assign(job, { held: 0, reserved: 0, isDecoding: false, isLoaded: false });
  }

  urgency(job) {
    return this.config.scheduler === "priority-fcfs" ? job.request.priority : 0;
  }

  place(job) {
    if (job.isLoaded) return -1;
    return this.config.scheduler === "sjf" ? job.request.promptTokens : this.urgency(job);
  }

  takeIn(seenUs) {
    this.loading.sort((a, b) => a.loadedUs - b.loadedUs);
    while (this.loading[0]?.loadedUs <= seenUs) {
      const job = this.loading.shift();
      if (job.held === 0) {
        this.waiting.unshift(job);
        continue;
      }
      this.cpu?.letGo(job.reading);
      Object.assign(job, { isLoaded: true, isRemote: false });
      this.publish(job);
      this.waiting.push(job);
    }
    this.arriving.sort((a, b) => a.joinUs - b.joinUs);
    while (this.arriving[0]?.joinUs <= seenUs) this.waiting.push(this.arriving.shift());
  }

  /** The tokens that each decoder gains in its rank's `step`th step with any decoder. */
  gainIn(step) {
    const length = this.config.speculation?.acceptanceLength ?? 1;
    return Math.floor(step * length) - Math.floor((step - 1) * length);
  }

  schedule(nowUs) {
    const { config } = this;
    const isAlone = config.uncapsLonePrefill && this.running.length + this.queued <= 1;
    const limit = isAlone ? Infinity : config.longPrefillTokens || Infinity;
    const decoders = this.running.filter((job) => job.isDecoding);
    let budget = config.maxBatchedTokens - decoders.length * (1 + this.drafts);
    const chunkOf = (job, computed) => Math.min(job.known - computed, limit, budget);
    for (const job of this.running) {
      if (job.isDecoding) job.chunk = this.gainIn(this.decodingSteps + 1);
      else budget -= job.chunk = chunkOf(job, job.computed);
      assert.ok(job.chunk > 0 || this.drafts > 0, "every running request is in every step");
    }
    const preemptions = this.preemptions;
    for (const job of [...this.running]) {
      const need = Math.max(job.held, this.need(job.computed, job.computed + job.chunk));
      while (this.running.includes(job) && need - job.held > this.cache.available) {
        const victim = this.running.reduce((a, b) => this.urgency(b) >= this.urgency(a) ? b : a);
        this.remove(victim);
        this.waiting.unshift(victim);
        this.preemptions++;
      }
      if (this.running.includes(job)) this.resize(job, need);
    }
    if (this.running.some((job) => job.isDecoding)) this.decodingSteps++;
    for (const job of this.running) this.compute(job);

    if (this.running.length === 0) budget = config.maxBatchedTokens;
    const admits = this.preemptions === preemptions || this.running.length === 0;
    const slots = Math.min(config.maxNumSeqs, config.maxBatchedTokens / (1 + this.drafts));
    this.waiting.sort((a, b) => this.place(a) - this.place(b));
    while (admits && this.waiting.length > 0 && budget > 0 && this.running.length + 1 <= slots) {
      const job = this.waiting[0];
      if (!job.isLoaded) {
        const found = this.found(job);
        const load = this.startLoad(job, found, nowUs);
        if (load === "started") continue;
        const computed = found.length * this.blockTokens;
        const need = this.need(computed, computed + chunkOf(job, computed));
        const needed = config.reservesWholePrompt ? this.peak(computed, job.known) : need;
        if (load === "short" || !this.seat(job, found, need, needed)) break;
        job.computed = computed;
      }
      job.isLoaded = false;
      job.first ??= { scheduledUs: nowUs, cachedTokens: job.computed, transferUs: job.transferUs };
      budget -= job.chunk = chunkOf(job, job.computed);
      this.compute(job);
      this.running.push(this.waiting.shift());
    }

    for (const job of this.running) {
      const reserved = !job.isDecoding && job.computed < job.known ? job.reserved : 0;
      this.resize(job, Math.max(reserved, this.need(job.computed, job.computed)));
    }
    const holders = [...this.running, ...this.waiting, ...this.loading, ...this.pinned];
    const own = holders.reduce((sum, job) => sum + job.held - job.blocks.length, 0);
    const shared = new Set(holders.flatMap((job) => job.blocks));
    assert.equal(own + shared.size + this.cache.available, this.cache.total);
  }

  startLoad(job, found, nowUs) {
    const onCpu = this.cpu && !job.isRemote ? this.found(job, this.cpu) : [];
    if (!job.isRemote && onCpu.length <= found.length) return "needless";
    const wanted = onCpu[found.length];
    const other = wanted &&
      this.loading.find((one) => one.reading.slice(one.from).includes(wanted));
    const tokens = job.isRemote ? job.known - 1 : onCpu.length * this.blockTokens;
    const amount = this.peak(tokens, job.known);
    if (other) job.loadedUs = other.loadedUs;
    else if (!this.seat(job, found, amount, amount)) return "short";
    else {
      Object.assign(job, { reserved: amount, computed: tokens, from: found.length });
      job.reading = onCpu.map((block) => this.cpu.hold(block));
      job.loadedUs = job.isRemote ? this.fleet.transfer(job, nowUs) : this.readCpu(job, nowUs);
    }
    job.transferUs += Math.max(0, job.loadedUs - nowUs);
    this.loading.push(this.waiting.shift());
    return "started";
  }

  readCpu({ reading, from, computed }, nowUs) {
    const blocks = (reading.length - from + this.checkpoint(computed)) / this.scale;
    const us = Math.ceil(blocks * this.config.facts.gpuBlockBytes / this.offload.bytesPerUs);
    return this.linkFreeUs = Math.max(nowUs, this.linkFreeUs) + us;
  }

  /** The step's time on this rank, with its prompt tokens and its decoders. */
  price() {
    const { latency } = this.config;
    const sums = { prompt: 0, attention: 0, decoders: 0, context: 0, seen: 0 };
    for (const { isDecoding, part, chunk, computed, known, request } of this.running) {
      const isLastToken = known === request.promptTokens && chunk === 1 && computed === known;
      if (isDecoding || (part === "decode" && isLastToken)) {
        sums.decoders++;
        sums.context += computed - chunk;
        sums.seen += latency.local ? localTokens(latency.local, computed - chunk) : 0;
      } else {
        sums.prompt += chunk;
        sums.attention += attentionUnits(latency, chunk, computed - chunk, known);
      }
    }
    const { length } = this.running;
    const fixedUs = batchUs(latency, sums.prompt, sums.attention, sums.decoders, length);
    const us = fixedUs + (latency.local?.perContextTokenUs ?? 0) * sums.seen +
      latency.perContextTokenUs * sums.context;
    return { ...sums, us: length && Math.max(1, Math.floor(us)) };
  }

  endStep(nowUs) {
    for (const job of this.running.filter((job) => job.part === "prefill")) {
      if (job.computed < job.known) continue;
      this.pinned.push(...this.running.splice(this.running.indexOf(job), 1));
      this.fleet.prefilled.push(job);
    }
    const done = [];
    for (const job of this.running) {
      if (job.computed < job.known) continue;
      const { request } = job;
      const made = Math.min(job.computed + 1 - job.known, job.tokens.length - job.known);
      job.isDecoding = true;
      job.known += made;
      request.generatedTokens += made;
      const atUs = nowUs + request.generatedTokens * this.config.latency.perOutputTokenUs;
      job.tokenTimesUs.push(...new Array(made).fill(atUs));
      request.firstTokenUs = job.tokenTimesUs[0];
      if (request.generatedTokens === request.outputTokens) done.push(job);
    }
    // Those that needed the fewest of the step's tokens end first.
    for (const job of done.sort((a, b) => (b.computed - b.known) - (a.computed - a.known))) {
      this.remove(job);
      this.fleet.finish(job);
    }
  }
}
