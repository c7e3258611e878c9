// Reads a completion's answer on its way to the client.
import type { Buffer } from "node:buffer";
import type { HeaderList } from "../http/parser.ts";
import { ReplyReader } from "../live/reply_reader.ts";
import type { Observer, RelayEnd } from "./relay.ts";
import type { UsageFilter } from "./usage_filter.ts";

/** Times one answer, and gathers the messages that a follow-up would repeat. */
export class ReplyTap implements Observer {
  readonly reader: ReplyReader;
  filter: UsageFilter | undefined;
  #onSettled: ((how: RelayEnd) => void) | undefined;

  /** `onSettled` is called once, before the client can know that the answer is over. */
  constructor(
    filter: UsageFilter | undefined,
    clock: { nowUs(): number },
    onSettled: (how: RelayEnd) => void,
  ) {
    this.reader = new ReplyReader({ clock, keep: "message" });
    this.filter = filter;
    this.#onSettled = onSettled;
  }

  head(status: number, headers: HeaderList): void {
    this.reader.onHead(status, headers);
    if (status >= 300 || this.reader.failure) this.filter = undefined;
  }

  data(bytes: Buffer): void {
    if (this.#onSettled) this.reader.onData(bytes);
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
