// The simulated server's tokenizer. A token is a short word with the space before it, or any other
// character; its id is a hash, so no vocabulary is needed.
import { mix32 } from "../live/words.ts";

const START = 1;
const TURN_START = 2;
const TURN_END = 3;
const SPECIAL_IDS = 16;
const LONGEST_TOKEN_CHARS = 10;
const SPACE = 32;

function isWordChar(code: number): boolean {
  const letter = code | 32;
  return (letter >= 97 && letter <= 122) || (code >= 48 && code <= 57);
}

/** Appends the tokens of a text. */
export function encode(text: string, tokens: number[] = []): number[] {
  for (let at = 0; at < text.length;) {
    const limit = Math.min(text.length, at + LONGEST_TOKEN_CHARS);
    let hash = text.charCodeAt(at++);
    if (hash === SPACE || isWordChar(hash)) {
      while (at < limit && isWordChar(text.charCodeAt(at))) {
        hash = Math.imul(hash, 131) + text.charCodeAt(at++) | 0;
      }
    }
    tokens.push(SPECIAL_IDS + (mix32(hash) >>> 2));
  }
  return tokens;
}

/** The tokens of a completion's prompt. */
export function encodePrompt(text: string): number[] {
  return encode(text, [START]);
}

/** The tokens of a conversation. With a reply they begin the next turn's, so the cache serves it. */
export function encodeChat(messages: readonly { role: string; text: string }[]): number[] {
  const tokens = [START];
  for (const { role, text } of messages) {
    tokens.push(TURN_START);
    encode(text, encode(role, tokens)).push(TURN_END);
  }
  tokens.push(TURN_START);
  return encode("assistant", tokens);
}
