// What a live run says to a program scheduler, ours or ThunderAgent's, beyond its requests.
import type { Session } from "../engine/session.ts";
import { causeOf } from "../errors.ts";
import { BLANK } from "../trace/record.ts";
import type { Endpoint } from "./endpoint.ts";

/** On an answer: how many microseconds the request waited for its program to resume. */
export const PAUSED_HEADER = "x-replay-paused-us";

/** A run that is cut ends all its sessions at once, and must not open a socket for each. */
const MAX_SENDERS = 32;

/** Releases each session's program when the session ends. */
export class ProgramReleaser {
  released = 0;
  failed = 0;
  /** Why the first failure happened. */
  cause = "";
  readonly #endpoints: readonly Endpoint[];
  readonly #queue = new Set<{ endpoint: Endpoint; id: string }>();
  readonly #senders = new Set<Promise<void>>();

  constructor(endpoints: readonly Endpoint[]) {
    this.#endpoints = endpoints;
  }

  /** Tells every server that got one of its requests. */
  release({ id, requests }: Session): void {
    if (id === "") return;
    for (const instance of new Set(requests.map((request) => request?.instance ?? BLANK))) {
      if (instance === BLANK) continue;
      this.#queue.add({ endpoint: this.#endpoints[instance], id });
      if (this.#senders.size >= MAX_SENDERS) continue;
      const sender = this.#send().then(() => void this.#senders.delete(sender));
      this.#senders.add(sender);
    }
  }

  /** Resolves when every release has been answered or has failed. */
  async settled(): Promise<void> {
    await Promise.all(this.#senders);
  }

  async #send(): Promise<void> {
    for (const item of this.#queue) {
      this.#queue.delete(item);
      try {
        const { status } = await item.endpoint.ask("/programs/release", { program_id: item.id });
        if (status < 300) this.released++;
        else this.#fail(1, `HTTP ${status}`);
      } catch (error) {
        // A server that does not answer would cost a whole time-out for each one left.
        this.#fail(1 + this.#queue.size, causeOf(error));
        this.#queue.clear();
      }
    }
  }

  #fail(count: number, cause: string): void {
    this.failed += count;
    this.cause ||= cause;
  }
}
