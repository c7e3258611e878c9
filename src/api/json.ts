// Reads JSON that a stranger wrote, where anything may be missing or of another type.

/** The members of a JSON object. */
export type Fields = Record<string, unknown>;

/** Whether a JSON value is an object, and not an array. */
export function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A JSON value's members, of which only an object has any. */
export function fieldsOf(value: unknown): Fields {
  return isObject(value) ? value : {};
}

/** A JSON value's items, of which only an array has any. */
export function itemsOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** A JSON value if it is a string, else "". */
export function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

/** A JSON value if it is a whole number above zero. */
export function countOf(value: unknown): number | undefined {
  return Number.isSafeInteger(value) && (value as number) > 0 ? value as number : undefined;
}

/** The value that a text holds; undefined if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
