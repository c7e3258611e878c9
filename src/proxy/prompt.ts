// A request's prompt as one text, in which a conversation that extends another starts with it.
import type { Ask, Input } from "../api/api.ts";
import { argumentsText, plainTurns, standIn, type Turn } from "../api/conversation.ts";
import type { Fields } from "../api/json.ts";

/** What a request gives the model to read. It stays in memory only while the request is open. */
export interface Prompt {
  /** What comes before the conversation and decides whether a cache can share it: model, tools. */
  head: string;
  /** Attachments, and turns that only the server holds, are in it as stand-ins. */
  text: string;
  /** `opaque` prompts (token ids) cannot be told to continue an earlier reply. */
  kind: "chat" | "text" | "opaque";
  /** Whether anyone but the system has spoken. */
  hasTurn: boolean;
  /** Its length, where the request itself tells. */
  tokens?: number;
  stored?: Ask["stored"];
  instructions?: string;
}

/** The start of the message that follows a chat's prompt. */
export const REPLY_START = "assistant\x1f";

/** One turn. Clients trim a reply before they send it back, so its outer spaces do not count. */
export function turnText({ role, text, calls }: Turn): string {
  const called = calls.map((call) => `\x1f${call.name}\x1f${argumentsText(call)}`).join("");
  return `${role}\x1f${text.trim()}${called}\x1e`;
}

/** Three characters a token, so that a place in the text is a place in the prompt. */
function idText(id: number): string {
  return String.fromCharCode((id >> 14) & 127, (id >> 7) & 127, id & 127);
}

function promptOf(input: Input, head: string, { stored, instructions }: Ask): Prompt {
  if ("text" in input) return { head, text: input.text, kind: "text", hasTurn: false };
  if ("ids" in input) {
    const text = input.ids.map(idText).join("");
    return { head, text, kind: "opaque", hasTurn: false, tokens: input.ids.length };
  }
  const text = plainTurns("system", instructions).map(turnText).join("") +
    (stored ? standIn(stored.id) : "") + input.turns.map(turnText).join("");
  const hasTurn = input.turns.some(({ role }) => role !== "system" && role !== "developer");
  return { head, text, kind: "chat", hasTurn, stored, instructions };
}

/** The prompts of a request with this body. */
export function promptsOf(ask: Ask, { model, cache_salt }: Fields): Prompt[] {
  const head = JSON.stringify([model, cache_salt, null]) + ask.tools;
  return ask.inputs.map((input) => promptOf(input, head, ask));
}
