// Works out each row's whole prompt, and what it shares with the others.
import { InputError } from "../errors.ts";
import { NumberColumn } from "../trace/column.ts";
import { LIMITS } from "../trace/limits.ts";
import { BLANK } from "../trace/record.ts";
import type { Trace } from "../trace/trace.ts";
import { NO_STRAND, type Segment, Strands } from "./content.ts";
import { HashTree, type Placement } from "./hash_tree.ts";

export const CONTEXT_GROWTHS = ["none", "accumulate", "infer"] as const;
export type ContextGrowth = typeof CONTEXT_GROWTHS[number];

/** The prompts of a trace. Arrays go by slot: the position of a row in `sessions.rows`. */
export class Prompts {
  readonly promptTokens: Int32Array;
  /** At least 1, even where the row records none. */
  readonly outputTokens: Int32Array;
  /** The round whose prompt and reply begin this prompt, or BLANK. */
  readonly historyRound: NumberColumn = new NumberColumn(BLANK);
  /** How many leading tokens come from that round. */
  readonly historyTokens: Int32Array;
  /** A slot's strand less the slot, which takes no memory where requests share nothing. */
  readonly #strandShifts = new NumberColumn();
  /** Whether a later round has gone on along this slot's strand. */
  readonly #continued: Uint8Array;
  readonly #strands = new Strands();
  readonly #hashes = new HashTree(this.#strands);
  readonly #groups = new Map<number, number>();
  readonly #trace: Trace;
  readonly #growth: ContextGrowth;
  readonly #heedsHistory: boolean;

  /** @param heedsHistory False to pass over the rows' own history columns. */
  constructor(trace: Trace, growth: ContextGrowth, heedsHistory = true) {
    const { length } = trace.table;
    this.#trace = trace;
    this.#growth = growth;
    this.#heedsHistory = heedsHistory;
    this.promptTokens = new Int32Array(length);
    this.outputTokens = new Int32Array(length);
    this.historyTokens = new Int32Array(length);
    this.#continued = new Uint8Array(length);
    const { count, first, graphs } = trace.sessions;
    for (let session = 0; session < count; session++) {
      const graph = graphs.get(session);
      for (let step = 0; step < first[session + 1] - first[session]; step++) {
        const round = graph ? graph.order[step] : step;
        // Without a word from the row, only a round with a single parent has a clear history.
        const parents = graph?.parents[round];
        const soleParent = parents ? (parents.length === 1 ? parents[0] : BLANK) : round - 1;
        this.#add(first[session], round, soleParent);
      }
    }
  }

  /** The prompt and reply of a slot, on a given pass through the trace. */
  segments(slot: number, pass: number): Segment[] {
    return this.#strands.segments(this.#strandOf(slot), this.totalTokens(slot), pass);
  }

  /** On the first pass, every segment's `content` is below this. */
  get contents(): number {
    return this.#strands.count;
  }

  totalTokens(slot: number): number {
    return this.promptTokens[slot] + this.outputTokens[slot];
  }

  #add(firstSlot: number, round: number, soleParent: number): void {
    const { table, sessions } = this.#trace;
    const { columns } = table;
    const slot = firstSlot + round;
    const row = sessions.rows[slot];
    const named = this.#heedsHistory ? columns.historyParent.get(row) : BLANK;
    const history = named !== BLANK || this.#growth === "none" ? named : soleParent;
    const counted = columns.prefixGroup.code(row) === 0 ? columns.serverInputTokens.get(row) : 0;
    const input = counted > 0 ? counted : columns.inputTokens.get(row);
    let prompt = columns.prefixTokens.get(row) + input;
    let kept = 0;
    if (history !== BLANK) {
      const limit = this.#heedsHistory ? columns.historyTokens.get(row) : BLANK;
      kept = Math.min(this.totalTokens(firstSlot + history), limit === BLANK ? Infinity : limit);
      // A server counts the whole prompt, so a count that covers the history is not added to it.
      if (this.#growth === "accumulate") prompt = counted > kept ? counted : kept + input;
      kept = Math.min(kept, prompt);
    }
    if (prompt > LIMITS.tokensPerRequest) {
      throw new InputError(
        `${table.place(row)}: the prompt comes to ${prompt} tokens, over the limit of ` +
          `${LIMITS.tokensPerRequest}; if rows hold whole prompts, use ` +
          "--session-context-growth infer",
      );
    }
    this.promptTokens[slot] = Math.max(1, prompt);
    this.outputTokens[slot] = Math.max(1, columns.outputTokens.get(row));
    if (kept > 0) {
      this.historyTokens[slot] = kept;
      this.historyRound.set(slot, history);
      this.#strandShifts.set(slot, this.#follow(firstSlot + history, kept) - slot);
    } else {
      const { strand, end } = this.#sharedStart(row);
      const own = this.#strands.branch(strand, Math.min(end, this.promptTokens[slot]));
      this.#strandShifts.set(slot, own - slot);
    }
  }

  #strandOf(slot: number): number {
    return (slot + this.#strandShifts.get(slot)) | 0;
  }

  #follow(parentSlot: number, kept: number): number {
    const strand = this.#strandOf(parentSlot);
    if (kept < this.totalTokens(parentSlot) || this.#continued[parentSlot]) {
      return this.#strands.branch(strand, kept);
    }
    this.#continued[parentSlot] = 1;
    return strand;
  }

  /** What a prompt without history shares: its group's prefix, then its hashed blocks. */
  #sharedStart(row: number): Placement {
    const { prefixGroup, prefixTokens, hashIds, hashBlockTokens } = this.#trace.table.columns;
    const group = prefixGroup.code(row);
    let strand = NO_STRAND;
    let end = 0;
    if (group !== 0 && prefixTokens.get(row) > 0) {
      strand = this.#groups.get(group) ?? this.#strands.branch(NO_STRAND, 0, true);
      this.#groups.set(group, strand);
      end = prefixTokens.get(row);
    }
    if (hashIds.code(row) === 0) return { strand, end };
    return this.#hashes.place(hashIds.get(row), hashBlockTokens.get(row), strand, end);
  }
}
