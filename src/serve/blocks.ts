import { mix32 } from "../live/words.ts";
import type { Segment } from "../workload/content.ts";

/** Names each block of a token sequence by a hash of every token up to its end, as vLLM does. */
export class BlockHasher {
  readonly #blockTokens: number;
  readonly #blocks: Segment[] = [];
  #tokens = 0;
  #low = 1;
  #high = 2;

  /** Sequences of different `salt` share nothing. */
  constructor(blockTokens: number, salt: string) {
    this.#blockTokens = blockTokens;
    for (const char of salt) this.#mix(char.codePointAt(0)!);
  }

  /** A 53-bit hash of all the tokens so far. */
  get hash(): number {
    return (this.#high >>> 11) * 2 ** 32 + (this.#low >>> 0);
  }

  /** The whole blocks, and a last one if tokens are left over. */
  get segments(): Segment[] {
    const isWhole = this.#tokens % this.#blockTokens === 0;
    return this.#blocks.concat(isWhole ? [] : { content: this.hash, end: this.#tokens });
  }

  add(tokens: ArrayLike<number>): this {
    for (let at = 0; at < tokens.length; at++) {
      this.#mix(tokens[at]);
      if (++this.#tokens % this.#blockTokens > 0) continue;
      this.#blocks.push({ content: this.hash, end: this.#tokens });
    }
    return this;
  }

  #mix(value: number): void {
    this.#low = mix32(this.#low + value) ^ this.#high;
    this.#high = mix32(this.#high + this.#low);
  }
}
