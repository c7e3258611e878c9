// Reads a completion's answer on its way to the client.
import type { Buffer } from "node:buffer";
import type { HeaderList } from "../http/parser.ts";
import { ReplyReader } from "../live/reply_reader.ts";
import type { CompletionRequest } from "./completion_request.ts";
import type { Observer, RelayEnd } from "./relay.ts";
import { UsageFilter } from "./usage_filter.ts";

/** Times one answer, and gathers the messages that a follow-up would repeat. */
export class ReplyTap implements Observer {
  readonly reader: ReplyReader;
  filter: UsageFilter | undefined;
  #onSettled: ((how: RelayEnd) => void) | undefined;

  /** `onSettled` is called once, before the client can know that the answer is over. */
  constructor(
    { hideUsage, prompts, choices, limit }: CompletionRequest,
    clock: { nowUs(): number },
    onSettled: (how: RelayEnd) => void,
  ) {
    this.reader = new ReplyReader({ clock, keep: "message" });
    this.reader.limit = limit;
    this.filter = hideUsage ? new UsageFilter(prompts.length * choices) : undefined;
    this.#onSettled = onSettled;
  }

  head(status: number, headers: HeaderList): void {
    this.reader.onHead(status, headers);
    if (status >= 300 || this.reader.failure) this.filter = undefined;
  }

  data(read: Buffer, start: number, end: number): void {
    if (this.#onSettled) this.reader.onData(read, start, end);
    if (this.reader.done) this.end("done");
  }

  end(how: RelayEnd): void {
    const onSettled = this.#onSettled;
    if (!onSettled) return;
    this.#onSettled = undefined;
    this.reader.end(how === "done" ? undefined : new Error(how));
    onSettled(how);
  }
}
