// The simulated server written plainly: every token is made, every block has a key, and every step
// visits every request. The fast simulator must equal it.
import assert from "node:assert/strict";
import { Engine } from "../../src/engine/engine.ts";
import { Router } from "../../src/routing/policies.ts";
import { attentionUnits, batchUs, stepUs } from "../../src/model/latency.ts";

class Cache {
  byKey = new Map();
  /** Cached blocks that nobody holds, least recently freed first. */
  free = [];
  evictions = 0;

  constructor(blocks) {
    this.empty = blocks;
  }

  get available() {
    return this.empty + this.free.length;
  }

  take() {
    if (this.empty > 0) this.empty--;
    else {
      this.byKey.delete(this.free.shift().key);
      this.evictions++;
    }
    return { key: undefined, holders: 1 };
  }

  hold(block) {
    if (block.holders++ === 0) this.free.splice(this.free.indexOf(block), 1);
    return block;
  }

  letGo(block) {
    if (--block.holders > 0) return;
    if (block.key === undefined) this.empty++;
    else this.free.push(block);
  }
}

class PlainInstance {
  arriving = [];
  waiting = [];
  running = [];
  startUs = 0;
  endUs = Infinity;
  preemptions = 0;

  constructor(config, onFinish) {
    this.config = config;
    this.cache = new Cache(config.kvBlocks);
    this.onFinish = onFinish;
  }

  get load() {
    return this.arriving.length + this.waiting.length + this.running.length;
  }

  get nextUs() {
    return this.endUs < Infinity ? this.endUs : this.arriving[0]?.joinUs ?? Infinity;
  }

  keyOf(job, block) {
    return job.tokens.slice(0, (block + 1) * this.config.blockTokens).join();
  }

  /** The leading blocks that are cached, never with the last known token. */
  found(job) {
    const blocks = [];
    while ((blocks.length + 1) * this.config.blockTokens < job.known) {
      const block = this.cache.byKey.get(this.keyOf(job, blocks.length));
      if (!block) break;
      blocks.push(block);
    }
    return blocks;
  }

  blocksShort(job) {
    return Math.ceil((job.computed + job.chunk) / this.config.blockTokens) - job.blocks.length;
  }

  compute(job) {
    job.computed += job.chunk;
    for (let at = 0; (at + 1) * this.config.blockTokens <= job.computed; at++) {
      if (job.blocks[at].key !== undefined) continue;
      const key = this.keyOf(job, at);
      const twin = this.cache.byKey.get(key);
      if (twin) {
        this.cache.letGo(job.blocks[at]);
        job.blocks[at] = this.cache.hold(twin);
      } else this.cache.byKey.set(job.blocks[at].key = key, job.blocks[at]);
    }
  }

  remove(job) {
    for (const list of [this.arriving, this.waiting, this.running]) {
      if (list.includes(job)) list.splice(list.indexOf(job), 1);
    }
    while (job.blocks.length > 0) this.cache.letGo(job.blocks.pop());
  }

  urgency(job) {
    return this.config.scheduler === "fcfs" ? 0 : job.request.priority;
  }

  step(nowUs) {
    if (this.endUs < Infinity) this.endStep(nowUs);
    const { config } = this;
    const seenUs = config.asyncScheduling && this.running.length > 0 ? this.startUs : nowUs;
    while (this.arriving[0]?.joinUs <= seenUs) this.waiting.push(this.arriving.shift());

    let budget = config.maxBatchedTokens;
    const chunkOf = (job, computed) =>
      Math.min(job.known - computed, config.longPrefillTokens || Infinity, budget);
    for (const job of this.running) {
      budget -= job.chunk = chunkOf(job, job.computed);
      assert.ok(job.chunk > 0, "every running request is in every step");
    }
    const preemptions = this.preemptions;
    for (const job of [...this.running]) {
      while (this.running.includes(job) && this.blocksShort(job) > this.cache.available) {
        const victim = this.running.reduce((a, b) => this.urgency(b) >= this.urgency(a) ? b : a);
        this.remove(victim);
        this.waiting.unshift(victim);
        this.preemptions++;
      }
      while (this.running.includes(job) && this.blocksShort(job) > 0) {
        job.blocks.push(this.cache.take());
      }
    }
    for (const job of this.running) this.compute(job);

    this.waiting.sort((a, b) => this.urgency(a) - this.urgency(b));
    while (
      this.preemptions === preemptions && this.waiting.length > 0 && budget > 0 &&
      this.running.length < config.maxNumSeqs
    ) {
      const job = this.waiting[0];
      const found = this.found(job);
      const computed = found.length * config.blockTokens;
      const chunk = chunkOf(job, computed);
      const unheld = found.filter((block) => block.holders === 0).length;
      if (Math.ceil(chunk / config.blockTokens) + unheld > this.cache.available) break;
      Object.assign(job, { computed, chunk, isDecoding: false });
      job.blocks = found.map((block) => this.cache.hold(block));
      while (this.blocksShort(job) > 0) job.blocks.push(this.cache.take());
      this.compute(job);
      this.running.push(this.waiting.shift());
      budget -= chunk;
      if (job.request.cachedTokens >= 0) continue;
      job.request.cachedTokens = computed;
      job.request.queuedUs = nowUs - job.request.sentUs;
    }

    const held = new Set(this.running.flatMap((job) => job.blocks));
    assert.equal(held.size + this.cache.available, config.kvBlocks);
    this.startUs = nowUs;
    this.endUs = this.running.length > 0 ? nowUs + this.durationUs() : Infinity;
  }

  durationUs() {
    const { latency } = this.config;
    const sums = { prompt: 0, attention: 0, decoders: 0, context: 0 };
    for (const { isDecoding, chunk, computed, known } of this.running) {
      if (isDecoding) {
        sums.decoders++;
        sums.context += computed - 1;
      } else {
        sums.prompt += chunk;
        sums.attention += attentionUnits(latency, chunk, computed - chunk, known);
      }
    }
    const fixedUs = batchUs(
      latency,
      sums.prompt,
      sums.attention,
      sums.decoders,
      this.running.length,
    );
    return stepUs(latency, fixedUs, sums.context);
  }

  endStep(nowUs) {
    for (const job of [...this.running]) {
      if (job.computed < job.known) continue;
      const { request } = job;
      job.isDecoding = true;
      job.known++;
      job.tokenTimesUs.push(
        nowUs + ++request.generatedTokens * this.config.latency.perOutputTokenUs,
      );
      request.firstTokenUs = job.tokenTimesUs[0];
      if (request.generatedTokens < request.outputTokens) continue;
      this.remove(job);
      this.onFinish(job);
    }
  }
}

/** The tokens of a request's prompt and reply. */
export function tokensOf(segments) {
  const tokens = [];
  for (const { content, end } of segments) while (tokens.length < end) tokens.push(content);
  return tokens;
}

/** Makes an engine over plain instances. `run()` takes it to its end. */
export function oracle(workload, scenario, { instance: config, instances: count, routing }) {
  const router = new Router(routing);
  const onFinish = ({ request, tokenTimesUs }) => {
    request.lastTokenUs = tokenTimesUs.at(-1);
    engine.end(request, "completed", request.lastTokenUs + config.latency.finishUs);
  };
  const instances = Array.from({ length: count }, () => new PlainInstance(config, onFinish));
  const engine = new Engine(workload, scenario, {
    send(request, nowUs) {
      const tokens = tokensOf(request.segments());
      const blocks = Math.ceil((tokens.length - 1) / config.blockTokens);
      if (tokens.length > config.maxModelLength || blocks > config.kvBlocks) {
        return engine.end(request, "dropped", nowUs);
      }
      const joinUs = nowUs + config.latency.joinUs;
      const job = {
        request,
        tokens,
        joinUs,
        known: request.promptTokens,
        blocks: [],
        tokenTimesUs: [],
      };
      request.instance = router.pick({
        count,
        load: (at) => instances[at].load,
        kvUsage: (at) => 1 - instances[at].cache.available / config.kvBlocks,
        prefixHit: (at) => instances[at].found(job).length * config.blockTokens / job.known,
      }, request.session);
      instances[request.instance].arriving.push(request.targetState = job);
    },
    abort({ targetState: job, instance, lastTokenUs }) {
      if (!job) return false;
      const wasRunning = instances[instance].running.includes(job) || lastTokenUs >= 0;
      instances[instance].remove(job);
      return wasRunning;
    },
    sessionEnded: (session) => router.forget(session),
  });
  function run() {
    while (!engine.finished) {
      const stepUs = Math.min(...instances.map((instance) => instance.nextUs));
      if (engine.nextTimeUs() <= stepUs) engine.tick(engine.nextTimeUs());
      else instances.filter((one) => one.nextUs === stepUs).forEach((one) => one.step(stepUs));
    }
  }
  return { engine, instances, run };
}
