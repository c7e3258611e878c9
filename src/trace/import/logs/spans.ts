// From a tree of spans to calls. Each layer of a client may report the same call, one inside another.
import { LIMITS } from "../../limits.ts";
import type { TraceRecord } from "../../record.ts";
import { counted } from "../../spelling.ts";
import { Calls } from "../calls/calls.ts";
import type { Imported, Reading } from "../reading.ts";

export interface SpanPlace {
  readonly trace: string;
  readonly id: string;
  readonly parent: string;
  /** Empty if the span does not name it. */
  readonly conversation: string;
}

/** A span that is a call to a model. Without `inputTokens` it has no usage. */
export interface SpanCall {
  readonly record: Partial<TraceRecord>;
  readonly startUs: number;
  readonly firstTokenUs?: number;
  readonly endUs?: number;
  readonly line: number;
}

interface Found extends SpanCall {
  readonly key: string;
  readonly trace: string;
  conversation: string;
  isRepeat: boolean;
}

export class Spans {
  readonly #reading: Reading;
  readonly #parents = new Map<string, string>();
  readonly #conversations = new Map<string, string>();
  readonly #found = new Map<string, Found>();

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  /** A span that was added before is passed over, since exports overlap. */
  add({ trace, id, parent, conversation }: SpanPlace, call?: SpanCall): void {
    const key = `${trace} ${id || `#${this.#found.size}`}`;
    if (parent !== "") this.#parents.set(key, `${trace} ${parent}`);
    if (conversation !== "") this.#conversations.set(trace, conversation);
    if (!call || this.#found.has(key)) return;
    this.#found.set(key, { ...call, key, trace, conversation, isRepeat: false });
  }

  /** @param remedy What makes the source record usage. */
  finish(remedy: string): Imported {
    const reading = this.#reading;
    const all = [...this.#found.values()];
    for (const span of all) this.#markRepeats(span);
    const calls = new Calls(reading);
    let [uncounted, unanswered] = [0, 0];
    for (const span of all) {
      const { record, trace, line } = span;
      if (span.isRepeat) reading.leaveOut("repeated_spans");
      else if (!hasUsage(span)) uncounted++;
      else {
        if (!record.outputTokens && record.status === "ok") unanswered++;
        const thread = span.conversation || this.#conversations.get(trace) || trace;
        calls.add(record, { ...span, thread }, line);
      }
    }
    if (reading.table.length === 0) {
      const what = uncounted > 0 ? `none of its calls has` : "no span is a call with";
      throw reading.error(`${what} token counts; ${remedy}`);
    }
    if (uncounted > 0) {
      reading.leaveOut("without_counts", uncounted);
      reading.caveats.add(`${counted(uncounted, "call")} had no token counts, and went unread`);
    }
    if (unanswered > 0) {
      reading.caveats.add(
        `${counted(unanswered, "call")} had no count of output tokens, so each asks for 1`,
      );
    }
    return calls.finish({ continuity: "likely", isMeasured: true });
  }

  /** A parent may be the turn before, so only one that is open at the same time is the same call. */
  #markRepeats(span: Found): void {
    let key = this.#parents.get(span.key);
    for (let depth = 0; key !== undefined && depth < LIMITS.nesting; depth++) {
      const outer = this.#found.get(key);
      key = this.#parents.get(key);
      if (!outer || outer === span || !encloses(outer, span)) continue;
      span.conversation ||= outer.conversation;
      if (hasUsage(span) || !hasUsage(outer)) outer.isRepeat = true;
      else span.isRepeat = true;
    }
  }
}

function hasUsage({ record }: SpanCall): boolean {
  return record.inputTokens !== undefined;
}

/** The clocks of two machines differ a little, so the inner span's middle stands for it. */
function encloses(outer: SpanCall, inner: SpanCall): boolean {
  const middleUs = (inner.startUs + (inner.endUs ?? inner.startUs)) / 2;
  return outer.startUs <= middleUs && middleUs <= (outer.endUs ?? outer.startUs);
}
