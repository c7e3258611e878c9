import { Input, type Node, type Work } from "./node.ts";

/** Where a writer's text goes. It is given one piece at a time. */
export interface Sink {
  append(text: string): Promise<void>;
}

const CHUNK_LENGTH = 2 ** 16;

/** Spells messages and appends them in chunks. While a write lasts, its edge fills. */
export class Writer<T> implements Node {
  /** After a crash, no more than this much is missing. */
  readonly tickMs = 250;
  readonly input: Input<T>;
  readonly #sink: Sink;
  #text = "";
  #broken = false;

  constructor(sink: Sink, spell: (message: T) => string) {
    this.#sink = sink;
    this.input = new Input((message) => {
      this.#text += spell(message);
      if (this.#text.length >= CHUNK_LENGTH) return this.#flush();
    });
  }

  tick(): Work {
    return this.#flush();
  }

  stop(): Work {
    return this.#flush();
  }

  #flush(): Work {
    const text = this.#text;
    this.#text = "";
    // To write on after a failure would leave a hole that a reader cannot see.
    if (text === "" || this.#broken) return;
    return this.#sink.append(text).catch((error) => {
      this.#broken = true;
      throw error;
    });
  }
}
