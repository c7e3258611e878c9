// Reads values out of a server's JSON, which may hold anything anywhere.
import * as checked from "../../api/json.ts";

// deno-lint-ignore no-explicit-any
export type Json = any;

/** A whole number, zero included. */
export function countOf(value: unknown): number | undefined {
  return Number.isSafeInteger(value) && (value as number) >= 0 ? value as number : undefined;
}

// Typed loosely, so that a deep path is read with `?.` and checked only at its end.
export const textOf = checked.textOf;
export const itemsOf: (value: unknown) => Json[] = checked.itemsOf;
export const parseJson: (text: string) => Json = checked.parseJson;

/** The message in an error body: nested, flat or plain text. */
export function errorMessage(body: string): string {
  const parsed = parseJson(body);
  const json = Array.isArray(parsed) ? parsed[0] : parsed;
  return textOf(json?.error?.message) || textOf(json?.error) || textOf(json?.message) ||
    textOf(json?.detail) || body;
}
