// A conversation in the one form that every API's is read into.
import { hash } from "node:crypto";
import { fieldsOf, itemsOf, parseJson, textOf } from "./json.ts";

/** A call of a tool, in a reply or in the history that repeats it. */
export interface ToolCall {
  name: string;
  arguments: string;
}

/** What one party said. */
export interface Turn {
  role: string;
  /** Each image or other attachment is in it as a {@link standIn}. */
  text: string;
  calls: readonly ToolCall[];
}

/** Splits a text so that every second piece is the digest in a stand-in. */
export const STAND_INS = /\ufffc([0-9a-f]{64})/;

/** Takes the place, in a text, of content whose bytes say nothing of its tokens. */
export function standIn(content: unknown): string {
  return `\ufffc${hash("sha256", JSON.stringify(content))}`;
}

/** Clients move a cache mark from turn to turn, and no model reads it. */
export function withoutCacheMark(part: unknown): unknown {
  const { cache_control, ...rest } = fieldsOf(part);
  return cache_control === undefined ? part : rest;
}

/** The text of a message's content, which is a string or a list of parts. */
export function contentText(content: unknown): string {
  return textOf(content) || itemsOf(content).map((part) => {
    const { text, refusal } = fieldsOf(part);
    const said = typeof part === "string" ? part : text ?? refusal;
    return typeof said === "string" ? said : standIn(withoutCacheMark(part));
  }).join("");
}

/** A turn that calls no tool, or none if it has no content. */
export function plainTurns(role: string, content: unknown): Turn[] {
  const text = contentText(content);
  return text === "" ? [] : [{ role, text, calls: [] }];
}

/** A call's arguments in one spelling, since clients parse them and print them again. */
export function argumentsText(call: ToolCall): string {
  return JSON.stringify(parseJson(call.arguments || "{}")) ?? call.arguments;
}
