import { Buffer } from "node:buffer";

/** Gathers many short texts as bytes. Joined as strings, each would hold ten times its size. */
export class TextBuffer {
  readonly #maxBytes: number;
  #bytes = Buffer.allocUnsafeSlow(256);
  #length = 0;

  /** What would pass `maxBytes` is dropped. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  append(bytes: Uint8Array, start = 0, end = bytes.length): void {
    const length = this.#length + end - start;
    if (length > this.#maxBytes) return;
    if (length > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * length);
    for (let at = start; at < end; at++) this.#bytes[this.#length++] = bytes[at];
  }

  toString(): string {
    return this.#bytes.toString("utf8", 0, this.#length);
  }
}
