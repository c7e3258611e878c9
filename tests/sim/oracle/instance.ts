// A simulated server written plainly: its ranks, and the clocks on which they step.
import { jointUs } from "../../../src/model/latency.ts";
import { PlainRank } from "./rank.ts";

class Clock {
  startUs = 0;
  endUs = Infinity;
  retryUs = Infinity;

  constructor(config, ranks) {
    Object.assign(this, { config, ranks });
  }

  get nextUs() {
    if (this.endUs < Infinity) return this.endUs;
    const joinsUs = this.ranks.flatMap(({ arriving, loading }) => [
      ...arriving.map((job) => job.joinUs),
      ...loading.map((job) => job.loadedUs),
    ]);
    return Math.max(this.startUs, Math.min(this.retryUs, ...joinsUs));
  }

  step(nowUs) {
    const { ranks, config } = this;
    if (this.endUs < Infinity) ranks.forEach((rank) => rank.endStep(nowUs));
    const isPlannedAhead = config.asyncScheduling && ranks.some((rank) => rank.running.length > 0);
    for (const rank of ranks) {
      rank.takeIn(isPlannedAhead ? this.startUs : nowUs);
      rank.schedule(nowUs);
    }
    const prices = ranks.map((rank) => rank.price());
    const all = (key) => prices.reduce((sum, price) => sum + price[key], 0);
    const slowestUs = Math.max(...prices.map(({ us }) => us));
    const stepUs = slowestUs + jointUs(config.latency, all("prompt"), all("decoders"));
    this.startUs = nowUs;
    this.endUs = slowestUs > 0 ? nowUs + stepUs : Infinity;
    this.retryUs = Infinity;
  }
}

export class PlainInstance {
  constructor(config, offload, fleet) {
    this.config = config;
    this.ranks = Array.from({ length: config.ranks ?? 1 }, () => {
      return new PlainRank(config, offload, fleet);
    });
    const groups = config.latency.joint ? [this.ranks] : this.ranks.map((rank) => [rank]);
    this.clocks = groups.map((ranks) => new Clock(config, ranks));
  }

  sum(amount) {
    return this.ranks.reduce((sum, rank) => sum + amount(rank), 0);
  }

  /** What its metrics show. */
  read(nowUs) {
    const joined = ({ arriving }) => arriving.filter((job) => job.joinUs <= nowUs).length;
    return {
      waiting: this.sum((rank) => rank.queued + joined(rank)),
      running: this.sum((rank) => rank.running.length),
      kvUsage: this.sum((rank) => rank.kvUsage) / this.ranks.length,
    };
  }

  cachedTokens(tokens, known) {
    const blocks = this.ranks.map((rank) => rank.found({ tokens, known }).length);
    return Math.max(...blocks) * this.config.blockTokens;
  }

  submit(job) {
    const score = ({ load, running, kvUsage }) =>
      load + 6 * (load - running.length) * Math.max(0, kvUsage - 0.5);
    job.rank = this.ranks.reduce((a, b) => score(b) < score(a) ? b : a);
    job.rank.arriving.push(job);
  }

  drop(job, nowUs) {
    job.rank.remove(job);
    const clock = this.clocks.find(({ ranks }) => ranks.includes(job.rank));
    if (clock.endUs === Infinity && job.rank.waiting.length > 0) clock.retryUs = nowUs;
  }
}
