// Reads a completion's answer on its way to the client.
import type { Buffer } from "node:buffer";
import type { HeaderList } from "../http/parser.ts";
import { MAX_LINE_CHARS, ReplyReader } from "../live/reply_reader.ts";
import { fieldsOf, itemsOf, textOf, type ToolCall, toolCallOf } from "./prompt.ts";
import type { Observer, RelayEnd } from "./relay.ts";
import { UsageFilter } from "./usage_filter.ts";

/** Times one answer, and gathers the message that a follow-up would repeat. */
export class ReplyTap implements Observer {
  readonly reader = new ReplyReader({ onChoice: (choice) => this.#onChoice(fieldsOf(choice)) });
  /** When the first and the last generated delta came; undefined if none did. */
  firstUs: number | undefined;
  lastUs: number | undefined;
  content = "";
  readonly calls = new Map<unknown, ToolCall>();
  /** Some generated tokens are not in that message: reasoning, or other choices. */
  partial = false;
  readonly #nowUs: () => number;
  #onSettled: ((how: RelayEnd) => void) | undefined;
  #filter: UsageFilter | undefined;

  /** `onSettled` is called once, before the client can know that the answer is over. */
  constructor(hideUsage: boolean, nowUs: () => number, onSettled: (how: RelayEnd) => void) {
    this.#filter = hideUsage ? new UsageFilter() : undefined;
    this.#nowUs = nowUs;
    this.#onSettled = onSettled;
  }

  head(status: number, headers: HeaderList): void {
    this.reader.onHead(status, headers);
    if (status >= 300) this.#filter = undefined;
  }

  data(bytes: Buffer): Buffer {
    if (this.#onSettled) this.reader.onData(bytes);
    if (this.reader.done) this.end("done");
    return this.#filter?.push(bytes) ?? bytes;
  }

  flush(): Buffer | undefined {
    return this.#filter?.flush();
  }

  end(how: RelayEnd): void {
    const onSettled = this.#onSettled;
    if (!onSettled) return;
    this.#onSettled = undefined;
    this.reader.end(how === "done" ? undefined : new Error(how));
    onSettled(how);
  }

  #onChoice(choice: Record<string, unknown>): void {
    const part = fieldsOf(choice.delta ?? choice.message);
    const text = textOf(part.content) || textOf(choice.text);
    const calls = itemsOf(part.tool_calls);
    const reasoning = Boolean(part.reasoning || part.reasoning_content);
    if (text === "" && calls.length === 0 && !reasoning && !choice.finish_reason) return;
    this.lastUs = this.#nowUs();
    this.firstUs ??= this.lastUs;
    const kept = !choice.index && this.reader.chars < MAX_LINE_CHARS;
    this.partial ||= reasoning || !kept;
    if (!kept) return;
    this.content += text;
    calls.forEach((entry, position) => {
      const key = fieldsOf(entry).index ?? position;
      const piece = toolCallOf(entry);
      const call = this.calls.get(key) ?? { name: "", arguments: "" };
      this.calls.set(key, {
        name: call.name || piece.name,
        arguments: call.arguments + piece.arguments,
      });
    });
  }
}
