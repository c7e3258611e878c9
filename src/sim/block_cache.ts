// A paged KV cache with prefix reuse that keeps runs of blocks, and never a record for each.
//
// A block belongs to the segment that holds its last token. A request holds every block before its
// last, and frees its tail first, so what is cached of any content is always one unbroken stretch:
// first the blocks that are held, then free runs, each older than the one before it.
import { invariant } from "../errors.ts";
import type { Segment } from "../workload/content.ts";

/** Free blocks of one strand, from `start` up to `end`, in the list of all such by age. */
class FreeRun {
  older: FreeRun = this;
  newer: FreeRun = this;
  readonly strand: CachedStrand;
  start: number;
  end: number;

  constructor(strand: CachedStrand, start: number, end: number) {
    this.strand = strand;
    this.start = start;
    this.end = end;
  }

  unlink(): void {
    this.older.newer = this.newer;
    this.newer.older = this.older;
    // Or a dead run in the old generation would keep all later ones from being collected young.
    this.older = this.newer = this;
  }
}

/** What the cache has of one content. Block numbers count from the prompt's start. */
class CachedStrand {
  readonly content: number;
  readonly start: number;
  heldEnd: number;
  cachedEnd: number;
  /** How far each holder holds it. */
  readonly holderEnds: number[] = [];
  /** The furthest, and so the oldest, first. */
  readonly freeRuns: FreeRun[] = [];
  /** A request that fills blocks here without saying so, until someone else looks for them. */
  silentWriter: Holding | undefined = undefined;

  constructor(content: number, start: number) {
    this.content = content;
    this.start = this.heldEnd = this.cachedEnd = start;
  }
}

/** The reusable blocks that one request holds: the first `blocks` of its segments. */
export class Holding {
  readonly segments: readonly Segment[];
  /** Whose it is, for {@link BlockCache.onContested}. */
  readonly owner: unknown;
  /** By segment, where it holds any. */
  readonly strands: (CachedStrand | undefined)[] = [];
  blocks = 0;
  silentOn: CachedStrand | undefined = undefined;

  constructor(segments: readonly Segment[], owner?: unknown) {
    this.segments = segments;
    this.owner = owner;
  }
}

export class BlockCache {
  readonly blockTokens: number;
  readonly totalBlocks: number;
  /** Of the blocks that the last {@link lookUp} found, those that nobody holds. */
  foundFree = 0;
  /** Hears of a silent writer that must now publish what it has filled. */
  onContested: ((holding: Holding) => void) | undefined = undefined;
  /** Hears when it starts and ceases to have any of a content. */
  onContent: ((content: number, isHere: boolean) => void) | undefined = undefined;
  readonly #strands = new Map<number, CachedStrand>();
  /** The ends of the list of free runs: its `newer` is the oldest run. */
  readonly #ring = new FreeRun(new CachedStrand(-1, 0), 0, 0);
  #empty: number;
  #available: number;
  /** Blocks that were handed out but are still in the list. Evicting can wait until a look-up. */
  #owed = 0;

  constructor(totalBlocks: number, blockTokens: number) {
    this.blockTokens = blockTokens;
    this.totalBlocks = this.#empty = this.#available = totalBlocks;
  }

  /** Blocks that nobody holds, cached or not. */
  get available(): number {
    return this.#available;
  }

  /**
   * Takes blocks for a request's own use: empty ones first, then the least recently freed. Part of
   * a block may be taken, but only whole ones are evicted.
   */
  allocate(blocks: number): void {
    if (blocks === 0) return;
    invariant(blocks <= this.#available, "blocks are only taken when there are enough");
    this.#available -= blocks;
    this.#empty -= blocks;
    if (this.#empty >= 0) return;
    const evicted = Math.ceil(-this.#empty);
    this.#empty += evicted;
    this.#owed += evicted;
  }

  /** Gives back blocks that hold nothing reusable. */
  discard(blocks: number): void {
    this.#empty += blocks;
    this.#available += blocks;
  }

  /** Gives back blocks that stay in use until their turn to be evicted, though none can be found. */
  retain(blocks: number): void {
    this.#addFreeRun(new CachedStrand(-1, 0), 0, blocks);
  }

  /** How many leading blocks of `segments` are cached, up to `limit`. */
  lookUp(segments: readonly Segment[], limit: number): number {
    this.#evictOwed();
    let found = 0;
    let free = 0;
    for (let at = 0; at < segments.length && found < limit; at++) {
      const end = Math.min(limit, (segments[at].end / this.blockTokens) | 0);
      if (end <= found) continue;
      const strand = this.#strands.get(segments[at].content);
      if (!strand) break;
      if (end > strand.cachedEnd) this.#contest(strand);
      found = Math.min(end, strand.cachedEnd);
      free += Math.max(0, found - strand.heldEnd);
      if (found < end) break;
    }
    this.foundFree = free;
    return found;
  }

  /** Holds the first `blocks`, which {@link lookUp} has just found. */
  reuse(holding: Holding, blocks: number): void {
    this.#extend(holding, blocks);
  }

  /**
   * Makes the request's own full blocks reusable, up to `blocks`. Where the cache has one already,
   * the request takes that and gives back its copy.
   */
  publish(holding: Holding, blocks: number): void {
    if (blocks <= holding.blocks) return;
    const copies = this.#extend(holding, blocks);
    if (copies > 0) this.discard(copies);
  }

  /**
   * Lets a request fill the blocks after those it holds without publishing each, if they all lie
   * in its last segment and nobody else has any of them.
   */
  writeSilently(holding: Holding): boolean {
    const { segments } = holding;
    const last = segments.length - 1;
    const start = last === 0 ? 0 : (segments[last - 1].end / this.blockTokens) | 0;
    if (start > holding.blocks) return false;
    const strand = holding.strands[last] ?? this.#strandAt(segments[last].content, start);
    if (strand.silentWriter || strand.cachedEnd > holding.blocks) return false;
    strand.silentWriter = holding;
    holding.silentOn = strand;
    return true;
  }

  /** Lets go of everything that a request holds, tail first. The blocks stay cached. */
  release(holding: Holding): void {
    const { segments, strands, silentOn } = holding;
    if (silentOn) {
      holding.silentOn = silentOn.silentWriter = undefined;
      this.#dropIfEmpty(silentOn);
    }
    while (strands.length > 0) {
      const strand = strands.pop();
      const { end: tokens } = segments[strands.length];
      const end = Math.min(holding.blocks, (tokens / this.blockTokens) | 0);
      if (strand) this.#letGo(strand, end);
    }
    holding.blocks = 0;
  }

  /** Counts the free blocks one run at a time, for tests of conservation. */
  audit(): number {
    this.#evictOwed();
    let free = this.#empty;
    for (let run = this.#ring.newer; run !== this.#ring; run = run.newer) {
      free += run.end - run.start;
    }
    return free;
  }

  /** Holds more blocks, and says how many of them were cached already. */
  #extend(holding: Holding, blocks: number): number {
    this.#evictOwed();
    const { segments, strands } = holding;
    let existing = 0;
    for (let at = Math.max(0, strands.length - 1); holding.blocks < blocks; at++) {
      const from = holding.blocks;
      const end = Math.min(blocks, (segments[at].end / this.blockTokens) | 0);
      if (at === strands.length) strands.push(undefined);
      if (end <= from) continue;
      const strand = strands[at] ?? this.#strandAt(segments[at].content, from);
      if (end > strand.cachedEnd && strand.silentWriter !== holding) this.#contest(strand);
      const { holderEnds } = strand;
      if (strands[at]) holderEnds[holderEnds.indexOf(from)] = end;
      else holderEnds.push(end);
      strands[at] = strand;
      existing += Math.min(end, strand.cachedEnd) - from;
      if (end > strand.heldEnd) this.#holdUpTo(strand, end);
      holding.blocks = end;
    }
    return existing;
  }

  #holdUpTo(strand: CachedStrand, end: number): void {
    const { freeRuns } = strand;
    this.#available -= Math.min(end, strand.cachedEnd) - strand.heldEnd;
    while (freeRuns.length > 0) {
      const run = freeRuns[freeRuns.length - 1];
      if (run.end > end) {
        run.start = end;
        break;
      }
      run.unlink();
      freeRuns.pop();
    }
    strand.heldEnd = end;
    strand.cachedEnd = Math.max(strand.cachedEnd, end);
  }

  #letGo(strand: CachedStrand, end: number): void {
    const { holderEnds } = strand;
    holderEnds[holderEnds.indexOf(end)] = holderEnds[holderEnds.length - 1];
    holderEnds.pop();
    if (end < strand.heldEnd) return;
    let heldEnd = strand.start;
    for (let at = 0; at < holderEnds.length && heldEnd < end; at++) {
      heldEnd = Math.max(heldEnd, holderEnds[at]);
    }
    if (heldEnd === end) return;
    this.#addFreeRun(strand, heldEnd, end);
    strand.heldEnd = heldEnd;
  }

  #addFreeRun(strand: CachedStrand, start: number, end: number): void {
    const run = new FreeRun(strand, start, end);
    run.older = this.#ring.older;
    run.newer = this.#ring;
    run.older.newer = this.#ring.older = run;
    strand.freeRuns.push(run);
    this.#available += end - start;
  }

  #evictOwed(): void {
    while (this.#owed > 0) {
      const run = this.#ring.newer;
      const blocks = Math.min(this.#owed, run.end - run.start);
      this.#owed -= blocks;
      run.strand.cachedEnd = run.end -= blocks;
      if (run.end > run.start) return;
      run.unlink();
      run.strand.freeRuns.shift();
      this.#dropIfEmpty(run.strand);
    }
  }

  #contest(strand: CachedStrand): void {
    const writer = strand.silentWriter;
    if (!writer) return;
    this.onContested?.(writer);
    writer.silentOn = strand.silentWriter = undefined;
  }

  #strandAt(content: number, start: number): CachedStrand {
    let strand = this.#strands.get(content);
    if (strand) return strand;
    this.#strands.set(content, strand = new CachedStrand(content, start));
    this.onContent?.(content, true);
    return strand;
  }

  #dropIfEmpty(strand: CachedStrand): void {
    if (strand.cachedEnd > strand.start || strand.silentWriter) return;
    if (this.#strands.delete(strand.content)) this.onContent?.(strand.content, false);
  }
}
