// What an event of any API says, in one form. A whole answer is read as a single event.
import type { ToolCall } from "./choice.ts";

/** Token counts as the server gave them; undefined where it gave none. */
export interface Usage {
  /** The whole prompt, cached or not. */
  promptTokens?: number;
  /** All that was generated, reasoning included. */
  outputTokens?: number;
  cachedTokens?: number;
  reasoningTokens?: number;
}

/** What an event adds to one choice. */
export interface Delta {
  index: number;
  content: string;
  reasoning: string;
  /** Pieces of tool calls, each under a key that names its call. */
  calls: [key: unknown, piece: ToolCall][];
  /** Whether it stands for a token even if it has no text; `later` if only after another has. */
  isToken: boolean | "later";
  tokenIds?: number[];
  finishReason: string;
}

export interface ReplyEvent {
  id?: string;
  deltas?: Delta[];
  /** All that the reply holds, to be used if none of it came in deltas. */
  whole?: Delta;
  /** Replaces the counts that it has. */
  usage?: Usage;
  /** The server's words for a failure. */
  error?: string;
  /** Whether the stream has nothing more to say. */
  isLast?: boolean;
}

export function makeDelta(fields: Partial<Delta> = {}): Delta {
  return {
    index: 0,
    content: "",
    reasoning: "",
    calls: [],
    isToken: false,
    finishReason: "",
    ...fields,
  };
}

/** The length of a delta's text, of every kind. */
export function charsOf({ content, reasoning, calls }: Delta): number {
  let chars = content.length + reasoning.length;
  for (const [, call] of calls) chars += call.name.length + call.arguments.length;
  return chars;
}
