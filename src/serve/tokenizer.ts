// The simulated server's tokenizer. A token is a short word with the space before it, or any other
// character; its id is a hash, so no vocabulary is needed.
import type { Input } from "../api/api.ts";
import { argumentsText, STAND_INS, type ToolCall, type Turn } from "../api/conversation.ts";
import { mix32 } from "../live/words.ts";

const START = 1;
const TURN_START = 2;
const TURN_END = 3;
const SPECIAL_IDS = 16;
const LONGEST_TOKEN_CHARS = 10;
const SPACE = 32;
/** What an image or another attachment counts for, whatever its size. */
const ATTACHMENT_TOKENS = 256;
const MAX_PIECES = 1 << 20;

/** The arguments of a call that this server makes. They ride on its first and last token. */
export const CALL_OPENING = '{"input":"';
export const CALL_CLOSING = '"}';

function isWordChar(code: number): boolean {
  const letter = code | 32;
  return (letter >= 97 && letter <= 122) || (code >= 48 && code <= 57);
}

function idOf(hash: number): number {
  return SPECIAL_IDS + (mix32(hash) >>> 2);
}

/** Appends the tokens of a text, and enters the text of each in `pieces`. */
export function encode(
  text: string,
  tokens: number[] = [],
  pieces?: Map<number, string>,
): number[] {
  for (let at = 0; at < text.length;) {
    const start = at;
    const limit = Math.min(text.length, at + LONGEST_TOKEN_CHARS);
    let hash = text.charCodeAt(at++);
    if (hash === SPACE || isWordChar(hash)) {
      while (at < limit && isWordChar(text.charCodeAt(at))) {
        hash = Math.imul(hash, 131) + text.charCodeAt(at++) | 0;
      }
    }
    tokens.push(idOf(hash));
    pieces?.set(idOf(hash), text.slice(start, at));
  }
  return tokens;
}

function encodeContent(text: string, tokens: number[]): void {
  text.split(STAND_INS).forEach((piece, at) => {
    if (at % 2 === 0) return void encode(piece, tokens);
    const seed = parseInt(piece.slice(0, 8), 16);
    for (let count = 0; count < ATTACHMENT_TOKENS; count++) tokens.push(idOf(seed + count));
  });
}

/** A call of our own making has the tokens that it was generated as, so the cache serves it. */
function callText(call: ToolCall): string {
  const text = argumentsText(call);
  const words = text.slice(CALL_OPENING.length, -CALL_CLOSING.length);
  return text.startsWith(CALL_OPENING) && /^ [a-z ]+$/.test(words) ? words : call.name + text;
}

/** With a reply, a conversation's tokens begin the next turn's, so the cache serves it. */
function encodeChat(turns: readonly Turn[], tools: string): number[] {
  const tokens = encode(tools, [START]);
  for (const { role, text, calls } of turns) {
    tokens.push(TURN_START);
    encodeContent(text, encode(role, tokens));
    for (const call of calls) encode(callText(call), tokens);
    tokens.push(TURN_END);
  }
  tokens.push(TURN_START);
  return encode("assistant", tokens);
}

/** The tokens of a prompt, with the tools that come before a conversation. */
export function encodeInput(input: Input, tools: string): readonly number[] {
  if ("ids" in input) return input.ids;
  return "text" in input ? encode(input.text, [START]) : encodeChat(input.turns, tools);
}

/** Turns ids back into text, which it can for the texts that it has lately been shown. */
export class Detokenizer {
  readonly #pieces = new Map<number, string>();

  learn(text: string): void {
    if (this.#pieces.size > MAX_PIECES) this.#pieces.clear();
    encode(text, [], this.#pieces);
  }

  /** Undefined if an id is unknown. */
  decode(ids: readonly number[]): string | undefined {
    const pieces = ids.map((id) => id < SPECIAL_IDS ? "" : this.#pieces.get(id));
    return pieces.includes(undefined) ? undefined : pieces.join("");
  }
}
