import assert from "node:assert/strict";
import { BlockHasher } from "../../src/proxy/block_hasher.ts";
import { promptOf } from "./prompts.ts";

const shared = (a, b) => a.findIndex((id, index) => id !== b[index]);
const SYSTEM = "word".repeat(1600);

Deno.test("prompts share the blocks of their common text, whatever their own ratios", () => {
  const hasher = new BlockHasher(16);
  const first = hasher.ids(promptOf({ prompt: SYSTEM + "more".repeat(160) }), 1760);
  const dense = hasher.ids(promptOf({ prompt: SYSTEM + "漢".repeat(1001) }), 2601);
  assert.deepEqual([first.length, dense.length], [110, 163]);
  assert.equal(shared(first, dense), 100);
});

Deno.test("a failed request's guess at its length does not set where later prompts are cut", () => {
  const hasher = new BlockHasher(16);
  hasher.ids(promptOf({ prompt: SYSTEM }), 800, true);
  const [a, b] = ["a", "b"].map((end) =>
    hasher.ids(promptOf({ prompt: SYSTEM + end.repeat(640) }), 1760)
  );
  assert.equal(shared(a, b), 100);
});

Deno.test("token ids are cut exactly", () => {
  const hasher = new BlockHasher(4);
  const ids = (prompt) => hasher.ids(promptOf({ prompt }), prompt.length);
  const base = [1, 200_000, 3, 4, 5, 6, 7, 8, 9];
  assert.deepEqual([7, 8].map((at) => shared(ids(base), ids(base.with(at, 0)))), [1, 2]);
});

Deno.test("ids differ between recordings, models and cache salts", () => {
  const hasher = new BlockHasher(16);
  const lists = [
    hasher.ids(promptOf({ prompt: SYSTEM }), 1600),
    new BlockHasher(16).ids(promptOf({ prompt: SYSTEM }), 1600),
    hasher.ids(promptOf({ prompt: SYSTEM, model: "b" }), 1600),
    hasher.ids(promptOf({ prompt: SYSTEM, cache_salt: "b" }), 1600),
  ];
  assert.equal(new Set(lists.flat()).size, 400);
});

Deno.test("a short prompt that opens the same way does not stretch what long ones share", () => {
  const hasher = new BlockHasher(16);
  hasher.ids(promptOf({ prompt: SYSTEM.slice(0, 150) }), 85);
  const [a, b] = ["a", "b"].map((end) =>
    hasher.ids(promptOf({ prompt: SYSTEM + end.repeat(6400) }), 3200)
  );
  assert.ok(Math.abs(shared(a, b) - 100) <= 4);
});

Deno.test("different images share only the text before them, and the same image is shared too", () => {
  const hasher = new BlockHasher(16);
  const ids = (url, after) => {
    const image = { type: "image_url", image_url: { url } };
    const content = [{ text: "word ".repeat(200) }, image, { text: after }];
    return hasher.ids(promptOf({ messages: [{ role: "user", content }] }), 1024 + after.length / 5);
  };
  const first = ids("a", "");
  assert.equal(shared(first, ids("b", "")), 12);
  assert.equal(shared(first, ids("a", "more ".repeat(300))), 63);
});
