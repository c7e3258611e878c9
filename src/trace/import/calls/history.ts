// What whole prompts share, told from their lengths and from what a server says it had cached.
import { NumberColumn } from "../../column.ts";
import { collectorEvery } from "../../garbage.ts";
import type { TraceNotes } from "../../header.ts";
import { BLANK } from "../../record.ts";
import type { TraceTable } from "../../table.ts";

/**
 * How sure it is that a thread's next prompt begins with its last prompt and reply: an agent or a
 * chat has `kept` them; in telemetry that is `likely`; in a table it is `unknown` whether prompts
 * are even whole.
 */
export type Continuity = "kept" | "likely" | "unknown";

export interface HistoryHints {
  threadOf(row: number): number;
  /** Whether a call began after an earlier one had ended. */
  mayFollow(row: number, earlier: number): boolean;
  /** How much of a prompt came before, where the file tells. */
  readonly keptTokens?: NumberColumn;
}

/** The prefix group of prompts that were partly cached with no history: a system prompt, tools. */
const SHARED_START = "shared-start";
/** How many conversations one thread is taken to carry on at a time. */
const MOST_TIPS = 16;
const TELLING_ROUNDS = 4;

/** Linking a session leaves garbage, which is collected after so many rows. */
export const COLLECT_ROWS = 50_000;

const ONE_THREAD: HistoryHints = { threadOf: () => 0, mayFollow: () => true };

/**
 * Fills in `history_parent` and `history_tokens` for rows without hashes, and returns the notes that
 * say so. `sessions` holds each one's rows by round.
 */
export function inferHistory(
  table: TraceTable,
  sessions: readonly Int32Array[],
  continuity: Continuity,
  hints = ONE_THREAD,
): TraceNotes {
  const { historyParent, historyTokens, cachedTokens, round, hashIds } = table.columns;
  const guesses = new Guesses(table, continuity, hints);
  const collect = collectorEvery(COLLECT_ROWS);
  for (const rows of sessions) {
    guesses.addSession(rows);
    collect(rows.length);
  }

  const { later, growing } = guesses;
  let [guessedTokens, servedTokens, reportsCache] = [0, 0, false];
  for (let row = 0; cachedTokens.used && row < table.length; row++) {
    reportsCache ||= cachedTokens.get(row) > 0;
  }
  for (const { row, tokens, isStated } of guesses.found()) {
    if (isStated || cachedTokens.get(row) === BLANK) continue;
    guessedTokens += tokens;
    servedTokens += cachedTokens.get(row);
  }
  // A server that caches, and served far less than the guess, has seen other prompts than we guess.
  const isRefuted = continuity !== "kept" && reportsCache && servedTokens < guessedTokens / 2;
  const isUnclear = continuity === "unknown" && !reportsCache && later >= TELLING_ROUNDS &&
    growing < later * 0.7;
  for (const { row, parent, tokens, isStated } of guesses.found()) {
    if (isUnclear && !isStated) continue;
    const isCapped = isRefuted && !isStated && cachedTokens.get(row) !== BLANK;
    const kept = isCapped ? Math.min(tokens, cachedTokens.get(row)) : tokens;
    if (kept === 0) continue;
    historyParent.set(row, round.get(parent));
    if (kept < guesses.totalTokens(parent)) historyTokens.set(row, kept);
  }
  for (let row = 0; (reportsCache || hints.keptTokens?.used) && row < table.length; row++) {
    if (historyParent.get(row) !== BLANK || hashIds.code(row) !== 0) continue;
    shareStart(table, row, Math.max(cachedTokens.get(row), hints.keptTokens?.get(row) ?? 0));
  }
  // Counts of cached tokens come from a server, which counts whole prompts.
  return isUnclear && !cachedTokens.used
    ? { history: "unclear" }
    : historyParent.used
    ? { history: "inferred" }
    : {};
}

function shareStart({ columns }: TraceTable, row: number, tokens: number): void {
  const shared = Math.min(tokens, columns.inputTokens.get(row) - 1);
  if (shared <= 0 || columns.prefixTokens.get(row) > 0) return;
  columns.prefixGroup.set(row, SHARED_START);
  columns.prefixTokens.set(row, shared);
  columns.inputTokens.set(row, columns.inputTokens.get(row) - shared);
}

interface Guess {
  readonly row: number;
  readonly parent: number;
  readonly tokens: number;
  readonly isStated: boolean;
}

class Guesses {
  /** Rounds that follow another of their thread and model, and those that are longer than it. */
  later = 0;
  growing = 0;
  // The guesses by row, since a log may have millions.
  readonly #parents = new NumberColumn(BLANK);
  readonly #tokens = new NumberColumn();
  readonly #isStated = new NumberColumn();
  readonly #rows: number;
  readonly #columns: TraceTable["columns"];
  readonly #continuity: Continuity;
  readonly #hints: HistoryHints;

  constructor(table: TraceTable, continuity: Continuity, hints: HistoryHints) {
    this.#columns = table.columns;
    this.#rows = table.length;
    this.#continuity = continuity;
    this.#hints = hints;
  }

  *found(): Generator<Guess> {
    for (let row = 0; this.#parents.used && row < this.#rows; row++) {
      const parent = this.#parents.get(row);
      if (parent === BLANK) continue;
      yield { row, parent, tokens: this.#tokens.get(row), isStated: this.#isStated.get(row) === 1 };
    }
  }

  totalTokens(row: number): number {
    return this.#promptTokens(row) + this.#columns.outputTokens.get(row);
  }

  addSession(rows: Int32Array): void {
    /** By thread: the calls that no later one has extended, the latest last. */
    const tipsByThread = new Map<number, number[]>();
    for (const row of rows) {
      if (this.#columns.hashIds.code(row) !== 0) continue;
      const thread = this.#hints.threadOf(row);
      const stated = this.#hints.keptTokens?.get(row) ?? BLANK;
      const tips = stated === 0 ? [] : tipsByThread.get(thread) ?? [];
      const guess = this.#guess(row, tips, stated);
      if (guess) {
        this.#parents.set(row, guess.parent);
        this.#tokens.set(row, guess.tokens);
        this.#isStated.set(row, Number(guess.isStated));
      }
      // A retry extends what the failed call did.
      const isOk = this.#columns.status.code(row) === 0;
      const next = isOk ? [...tips.filter((tip) => tip !== guess?.parent), row] : tips;
      tipsByThread.set(thread, next.slice(-MOST_TIPS));
    }
  }

  #guess(row: number, tips: readonly number[], stated: number): Guess | undefined {
    const { model, cachedTokens } = this.#columns;
    const isKept = this.#continuity === "kept";
    const open = tips.filter((tip) =>
      isKept || (model.code(tip) === model.code(row) && this.#hints.mayFollow(row, tip))
    );
    const last = open.at(-1);
    if (last === undefined) return undefined;
    if (stated !== BLANK) return { row, parent: last, tokens: stated, isStated: true };
    const prompt = this.#promptTokens(row);
    const isShorter = (tip: number): boolean => this.#promptTokens(tip) < prompt;
    this.later++;
    if (isShorter(last)) this.growing++;
    const cached = cachedTokens.get(row);
    // Side calls come between an agent's turns, so the longest that fits is the likeliest.
    const fitting = (isKept && (cached > 0 || isShorter(last)) ? [last] : open).filter(isShorter);
    const parent = fitting.sort((a, b) => this.#promptTokens(a) - this.#promptTokens(b)).at(-1);
    if (parent === undefined) {
      // The history was trimmed, and only the server can tell how far it still agrees.
      const tokens = Math.min(cached, this.#promptTokens(last));
      return cached > 0 ? { row, parent: last, tokens, isStated: true } : undefined;
    }
    // A prompt too short to hold the whole reply has dropped it, as is done with reasoning.
    const whole = this.totalTokens(parent);
    const tokens = prompt >= whole ? whole : this.#promptTokens(parent);
    return { row, parent, tokens, isStated: false };
  }

  #promptTokens(row: number): number {
    return this.#columns.prefixTokens.get(row) + this.#columns.inputTokens.get(row);
  }
}
