// A cache with a key for every block.

/** The tokens of a request's prompt and reply. */
export function tokensOf(segments) {
  const tokens = [];
  for (const { content, end } of segments) while (tokens.length < end) tokens.push(content);
  return tokens;
}

export class Cache {
  byKey = new Map();
  /** Cached blocks that nobody holds, least recently freed first. */
  free = [];
  evictions = 0;

  constructor(blocks, blockTokens) {
    this.total = this.empty = blocks;
    this.blockTokens = blockTokens;
  }

  get available() {
    return this.empty + this.free.length;
  }

  keyOf(tokens, block) {
    return tokens.slice(0, (block + 1) * this.blockTokens).join();
  }

  /** The leading blocks that are cached, up to `limit`. */
  find(tokens, limit) {
    const blocks = [];
    while (blocks.length < limit && this.byKey.has(this.keyOf(tokens, blocks.length))) {
      blocks.push(this.byKey.get(this.keyOf(tokens, blocks.length)));
    }
    return blocks;
  }

  /** Takes room, or with a negative amount gives it back. */
  take(amount) {
    for (; this.empty < amount; this.empty++, this.evictions++) {
      this.byKey.delete(this.free.shift().key);
    }
    this.empty -= amount;
  }

  hold(block) {
    if (block.holders++ === 0) this.free.splice(this.free.indexOf(block), 1);
    return block;
  }

  /** Turns room that was taken into the block at `at`, or gives it back if there is one already. */
  publish(tokens, at) {
    const key = this.keyOf(tokens, at);
    if (!this.byKey.has(key)) return this.byKey.set(key, { key, holders: 1 }).get(key);
    this.empty++;
    return this.hold(this.byKey.get(key));
  }

  /** Turns room that was taken into blocks that only wait to be evicted. */
  retain(count) {
    for (let at = 0; at < count; at++) this.free.push({ key: undefined });
  }

  letGo(blocks) {
    while (blocks.length > 0) {
      const block = blocks.pop();
      if (--block.holders === 0) this.free.push(block);
    }
  }

  /** As a store of prompts: keeps the first `count` blocks, or as many as fit. */
  keep(tokens, count, checkpoint = 0) {
    const blocks = this.find(tokens, count).map((block) => this.hold(block));
    const fresh = Math.min(count - blocks.length, this.available);
    this.take(fresh);
    for (let at = 0; at < fresh; at++) blocks.push(this.publish(tokens, blocks.length));
    const kept = fresh > 0 ? Math.min(checkpoint, this.available) : 0;
    this.take(kept);
    this.retain(kept);
    this.letGo(blocks);
  }
}
