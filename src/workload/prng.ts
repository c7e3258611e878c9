import { exp, log } from "./portable_math.ts";

const MULTIPLIER_HIGH = 0x2545f491;
const MULTIPLIER_LOW = 0x4f6cdd1d;

/** xorshift64*, on two 32-bit halves because BigInt is far slower. */
export class Prng {
  #high: number;
  #low: number;

  /** Starts from a raw state, which may not be zero. {@link Prng.stream} is the usual way in. */
  constructor(high: number, low: number) {
    this.#high = high | 0;
    this.#low = high === 0 && low === 0 ? 1 : low | 0;
  }

  /** The stream of a seed that goes by `name`. Streams of different names are unrelated. */
  static stream(seed: number, name: string): Prng {
    const key = `${seed}/${name}`;
    let high = 0x6a09e667;
    let low = 0x3c6ef372;
    for (let at = 0; at < key.length; at++) {
      high = scramble(high + key.charCodeAt(at)) ^ low;
      low = scramble(low + high);
    }
    return new Prng(scramble(high), low);
  }

  /** Uniform on [0, 1): the top 53 bits of the next output. */
  next(): number {
    let high = this.#high;
    let low = this.#low;
    low ^= (low >>> 12) | (high << 20);
    high ^= high >>> 12;
    high ^= (high << 25) | (low >>> 7);
    low ^= low << 25;
    low ^= (low >>> 27) | (high << 5);
    high ^= high >>> 27;
    this.#high = high;
    this.#low = low;
    const productLow = Math.imul(low, MULTIPLIER_LOW) >>> 0;
    // The double product is off by far less than 2^31, so rounding recovers the carry.
    const carry = Math.round(((low >>> 0) * MULTIPLIER_LOW - productLow) / 2 ** 32);
    const productHigh = carry + Math.imul(low, MULTIPLIER_HIGH) + Math.imul(high, MULTIPLIER_LOW);
    return ((productHigh >>> 0) * 2 ** 21 + (productLow >>> 11)) / 2 ** 53;
  }

  /** Exponential with mean 1. */
  exponential(): number {
    return 0 - log(1 - this.next());
  }

  /** Standard normal, by the polar method. */
  normal(): number {
    for (;;) {
      const x = 2 * this.next() - 1;
      const y = 2 * this.next() - 1;
      const square = x * x + y * y;
      if (square > 0 && square < 1) return x * Math.sqrt(-2 * log(square) / square);
    }
  }

  /** Gamma with scale 1, so its mean is `shape`, by Marsaglia and Tsang's method. */
  gamma(shape: number): number {
    if (shape < 1) return this.gamma(shape + 1) * exp(-this.exponential() / shape);
    const d = shape - 1 / 3;
    const c = 1 / Math.sqrt(9 * d);
    for (;;) {
      const x = this.normal();
      const root = 1 + c * x;
      const cube = root * root * root;
      if (root > 0 && -this.exponential() < x * x / 2 + d - d * cube + d * log(cube)) {
        return d * cube;
      }
    }
  }
}

/** MurmurHash3's finaliser. */
function scramble(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}
