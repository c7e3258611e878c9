// Load that came to the proxy and is in no row. A trace without it understates the traffic, so it
// is announced when it first occurs and travels in the trace's header.
import type { Warn } from "../errors.ts";

/** Routes that take a POST and give the model no work, by the last part of their path. */
const NO_WORK =
  /^((de)?tokenize|count_tokens|input_tokens|apply-template|render|show|cancel|ping)$/;
/** Clients choose the paths, so only so many are told apart. */
const MAX_KINDS = 16;
const OTHER_ROUTES = "to other routes";

/** How a POST to a route that is not recorded is described; undefined if it is no work. */
export function workAt(path: string): string | undefined {
  const last = path.replace(/\/$/, "").replace(/.*[/:]/, "");
  if (NO_WORK.test(last)) return undefined;
  // Only a word is quoted, since a path may hold an id or a key.
  return /^[a-z]+([A-Z_-]?[a-z]+){0,2}$/.test(last.slice(0, 25)) && last.length < 25
    ? `to /${last}`
    : OTHER_ROUTES;
}

/** Counts unrecorded requests by kind. */
export class Omissions {
  readonly #counts = new Map<string, number>();
  readonly #warn: Warn;
  readonly #onChange: () => void;

  constructor(warn: Warn, onChange: () => void) {
    this.#warn = warn;
    this.#onChange = onChange;
  }

  get count(): number {
    return [...this.#counts.values()].reduce((sum, count) => sum + count, 0);
  }

  /** What the trace lacks, if anything. */
  get caveat(): string | undefined {
    const { count } = this;
    if (count === 0) return undefined;
    const kinds = [...this.#counts].map(([kind, count]) => `${count} ${kind}`).join(", ");
    return `the proxy could not record ${count} of its requests (${kinds}), so the trace has ` +
      "less load than there was";
  }

  /** @param kind Follows the word "requests", such as "to /embeddings". */
  add(kind: string): void {
    const counts = this.#counts;
    if (counts.size >= MAX_KINDS && !counts.has(kind) && kind.startsWith("to ")) {
      kind = OTHER_ROUTES;
    }
    if (!counts.has(kind)) {
      this.#warn(`requests ${kind} are not recorded, so the trace lacks their load`);
    }
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    this.#onChange();
  }
}
