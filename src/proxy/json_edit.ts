// Changes members of a JSON object in its text. Parsing and printing it again would alter what the
// client sent: a 64-bit seed would lose digits, and a schema's numeric keys their order.

interface Member {
  name: string;
  /** From the name's opening quote to the comma or brace after the value. */
  start: number;
  valueStart: number;
  end: number;
}

/** Gives a member's new text from its old one, which may be absent; undefined removes it. */
export type Edit = (value: string | undefined) => string | undefined;

/** The index of the quote that closes the string which opens at `start`. */
function closingQuote(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let slashes = 0;
    while (text[at - 1 - slashes] === "\\") slashes++;
    if (slashes % 2 === 0) return at;
  }
  return text.length;
}

function membersOf(text: string): Member[] {
  const members: Member[] = [];
  let open: Member | undefined;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      const start = at;
      at = closingQuote(text, at);
      open ??= {
        name: JSON.parse(text.slice(start, at + 1)),
        start,
        valueStart: text.indexOf(":", at) + 1,
        end: 0,
      };
    } else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
    if (open && (depth === 0 || (depth === 1 && character === ","))) {
      members.push({ ...open, end: at });
      open = undefined;
    }
  }
  return members;
}

/** Applies edits by name to `text`, which must be a valid JSON object. The rest stays as it is. */
export function editMembers(text: string, edits: ReadonlyMap<string, Edit>): string {
  const members = membersOf(text);
  const parts: string[] = [];
  for (const { name, start, valueStart, end } of members) {
    const old = text.slice(valueStart, end);
    const value = edits.has(name) ? edits.get(name)!(old) : old;
    if (value !== undefined) parts.push(text.slice(start, valueStart) + value);
  }
  for (const [name, edit] of edits) {
    const value = members.some((member) => member.name === name) ? undefined : edit(undefined);
    if (value !== undefined) parts.push(`${JSON.stringify(name)}:${value}`);
  }
  return `{${parts.join(",")}}`;
}
