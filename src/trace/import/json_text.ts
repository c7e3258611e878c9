// JSON as programs really write it.

const BACKSLASH = 92;
/** Python's spellings of what JSON has no number for. */
const NOT_FINITE = /NaN|-?Infinity/g;
/** A whole number too long for a double to keep distinct. */
const LONG_NUMBER = /(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;

/** Undefined if it is not JSON. The runtime's message differs by runtime, and may quote a prompt. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    try {
      return JSON.parse(outsideStrings(text, (part) => part.replace(NOT_FINITE, "null")));
    } catch {
      return undefined;
    }
  }
}

/** Like {@link parseJson}, with long whole numbers as strings of their digits. */
export function parseJsonExactly(text: string): unknown {
  return parseJson(outsideStrings(text, (part) => part.replace(LONG_NUMBER, '"$&"')));
}

/** The position of the quote that ends a string whose text goes on at `from`, or -1. */
export function stringEnd(text: string, from: number): number {
  for (let at = text.indexOf('"', from); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at;
    while (before > from && text.charCodeAt(before - 1) === BACKSLASH) before--;
    if ((at - before) % 2 === 0) return at;
  }
  return -1;
}

function outsideStrings(text: string, change: (part: string) => string): string {
  let changed = "";
  for (let at = 0;;) {
    const start = text.indexOf('"', at);
    if (start < 0) return changed + change(text.slice(at));
    const end = stringEnd(text, start + 1) + 1 || text.length;
    changed += change(text.slice(at, start)) + text.slice(start, end);
    at = end;
  }
}
