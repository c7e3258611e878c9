// One simulated server, as a router sees it: a rank, or several behind vLLM's own balancer.
import type { InstanceConfig } from "../model/instance.ts";
import { Footprint } from "./footprint.ts";
import type { Rank, RankSetting } from "./rank.ts";
import type { Job } from "./sequence.ts";
import { Stepper } from "./stepper.ts";

export const TOO_LONG = "longer than --max-model-len";
export const TOO_LARGE = "larger than the KV cache";

/** Why a server so configured could never serve a request, if it could not. */
export function refusalOf(
  config: InstanceConfig,
  promptTokens: number,
  outputTokens: number,
  footprint: Footprint = new Footprint(config),
): string | undefined {
  const tokens = promptTokens + outputTokens;
  if (tokens > config.maxModelLength) return TOO_LONG;
  // The last token of a reply is never computed.
  if (!footprint.fits(tokens - 1)) return TOO_LARGE;
}

/** All that it tells is as of when its steppers were last advanced. */
export class Instance {
  readonly config: InstanceConfig;
  /** One for all ranks if they share experts; else each rank goes at its own pace. */
  readonly steppers: readonly Stepper[];
  readonly ranks: readonly Rank[];

  constructor(setting: RankSetting, index: number) {
    const { ranks = 1, latency } = this.config = setting.config;
    const together = latency.joint ? ranks : 1;
    this.steppers = Array.from(
      { length: ranks / together },
      () => new Stepper(setting, together, index),
    );
    this.ranks = this.steppers.flatMap((stepper) => stepper.ranks);
  }

  get running(): number {
    let running = 0;
    for (let at = 0; at < this.ranks.length; at++) running += this.ranks[at].batch.running.size;
    return running;
  }

  get kvUsage(): number {
    let usage = 0;
    for (let at = 0; at < this.ranks.length; at++) usage += this.ranks[at].kvUsage;
    return usage / this.ranks.length;
  }

  waitingAt(nowUs: number): number {
    let waiting = 0;
    for (let at = 0; at < this.ranks.length; at++) waiting += this.ranks[at].waitingAt(nowUs);
    return waiting;
  }

  /** How many leading tokens of a prompt are cached, on the rank that has most. */
  cachedTokens({ segments, promptTokens }: Job): number {
    let blocks = 0;
    for (let at = 0; at < this.ranks.length; at++) {
      blocks = Math.max(blocks, this.ranks[at].batch.lookUp(segments, promptTokens));
    }
    return blocks * this.config.blockTokens;
  }

  refusalOf(promptTokens: number, outputTokens: number): string | undefined {
    return refusalOf(this.config, promptTokens, outputTokens, this.ranks[0].batch.footprint);
  }

  /** vLLM's rule: the fewest requests, of which those that wait count more as the cache fills. */
  pickRank(): number {
    let best = 0;
    let bestScore = Infinity;
    for (let at = 0; at < this.ranks.length; at++) {
      const { load, batch, kvUsage } = this.ranks[at];
      const score = load + 6 * (load - batch.running.size) * Math.max(0, kvUsage - 0.5);
      if (score >= bestScore) continue;
      best = at;
      bestScore = score;
    }
    return best;
  }

  stepperOf(rank: number): Stepper {
    return this.steppers[this.steppers.length === 1 ? 0 : rank];
  }
}
