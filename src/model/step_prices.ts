import { batchUs, type LatencyModel } from "./latency.ts";

/** The terms of a latency model that every step needs, where they are quick to read. */
export class StepPrices {
  static readonly #byModel = new WeakMap<LatencyModel, StepPrices>();
  readonly perOutputTokenUs: number;
  readonly perContextUs: number;
  readonly finishUs: number;
  readonly isJoint: boolean;
  readonly #model: LatencyModel;
  readonly #perSeenUs: number;
  /** By the number of decoders; NaN until it is asked for. */
  #decodingUs = new Float64Array(0);

  private constructor(model: LatencyModel) {
    this.perOutputTokenUs = +model.perOutputTokenUs;
    this.finishUs = +model.finishUs;
    this.isJoint = model.joint !== undefined;
    this.#model = model;
    this.perContextUs = +model.perContextTokenUs;
    this.#perSeenUs = model.local?.perContextTokenUs ?? 0;
  }

  /** The instances of a pool share one. */
  static of(model: LatencyModel): StepPrices {
    let prices = StepPrices.#byModel.get(model);
    if (prices === undefined) StepPrices.#byModel.set(model, prices = new StepPrices(model));
    return prices;
  }

  /** A whole step, from its {@link batchUs}, its decoders' contexts, and what local layers see. */
  stepUs(fixedUs: number, context: number, seen: number): number {
    return wholeUs(+fixedUs + +this.#perSeenUs * +seen + +this.perContextUs * +context);
  }

  /** The {@link batchUs} of a batch that only decodes. */
  decodingUs(decoders: number): number {
    if (decoders >= this.#decodingUs.length) {
      this.#decodingUs = new Float64Array(2 * decoders + 2).fill(NaN);
    }
    const known = +this.#decodingUs[decoders | 0];
    if (known >= 0) return known;
    return this.#decodingUs[decoders] = batchUs(this.#model, 0, 0, decoders, decoders);
  }
}

/** A step's time on the clock. */
export function wholeUs(us: number): number {
  return us < 1 ? 1 : Math.floor(us);
}
