// A request's prompt as one text, in which a conversation that extends another starts with it.
import { hash } from "node:crypto";

/** What a request gives the model to read. It stays in memory only while the request is open. */
export interface Prompt {
  /** What comes before the conversation and decides whether a cache can share it: model, tools. */
  head: string;
  text: string;
  /** `opaque` prompts (token ids, batches) cannot be told to continue an earlier reply. */
  kind: "chat" | "text" | "opaque";
  /** Whether anyone but the system has spoken. */
  hasTurn: boolean;
  /** Its length, where the request itself tells. */
  tokens?: number;
}

/** A call of a tool, in a reply or in the history that repeats it. */
export interface ToolCall {
  name: string;
  arguments: string;
}

/** The start of the message that follows a chat's prompt. */
export const REPLY_START = "assistant\x1f";

/** A JSON value's members, of which only an object has any. */
export function fieldsOf(value: unknown): Record<string, unknown> {
  return typeof value === "object" && value !== null ? value as Record<string, unknown> : {};
}

/** A JSON value's items, of which only an array has any. */
export function itemsOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** A JSON value if it is a string, else "". */
export function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

/** One message. Clients trim a reply before they send it back, so its outer spaces do not count. */
export function messageText(role: string, content: string, calls: readonly ToolCall[]): string {
  const called = calls.map((call) => `\x1f${call.name}\x1f${call.arguments}`).join("");
  return `${role}\x1f${content.trim()}${called}\x1e`;
}

/** The name and arguments in a `tool_calls` entry. */
export function toolCallOf(entry: unknown): ToolCall {
  const call = fieldsOf(fieldsOf(entry).function);
  return { name: textOf(call.name), arguments: textOf(call.arguments) };
}

/** An image's bytes say nothing of its tokens, so a digest stands in for it. */
function partText(part: unknown): string {
  const { text } = fieldsOf(part);
  return typeof text === "string" ? text : hash("sha256", JSON.stringify(part));
}

/** Three characters a token, so that a place in the text is a place in the prompt. */
function idText(id: number): string {
  return String.fromCharCode((id >> 14) & 127, (id >> 7) & 127, id & 127);
}

/** Reads the prompt of a chat or completion request. A malformed one is the backend's to refuse. */
export function promptOf(body: Record<string, unknown>): Prompt {
  const head = JSON.stringify([body.model, body.cache_salt, body.tools]);
  if (Array.isArray(body.messages)) {
    const messages = body.messages.map(fieldsOf);
    const text = messages.map(({ role, content, tool_calls }) =>
      messageText(
        textOf(role),
        textOf(content) || itemsOf(content).map(partText).join(""),
        itemsOf(tool_calls).map(toolCallOf),
      )
    ).join("");
    const hasTurn = messages.some(({ role }) => role !== "system" && role !== "developer");
    return { head, text, kind: "chat", hasTurn };
  }
  const batch = itemsOf(body.prompt);
  const prompt = batch.length === 1 && typeof batch[0] !== "number" ? batch[0] : body.prompt;
  if (typeof prompt === "string") return { head, text: prompt, kind: "text", hasTurn: false };
  const ids = itemsOf(prompt);
  if (ids.length > 0 && ids.every((id) => typeof id === "number")) {
    const text = ids.map(idText).join("");
    return { head, text, kind: "opaque", hasTurn: false, tokens: ids.length };
  }
  return { head, text: JSON.stringify(ids), kind: "opaque", hasTurn: false };
}
