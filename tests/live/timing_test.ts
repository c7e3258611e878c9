import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Histogram } from "../../src/engine/histogram.ts";
import { addTokenGaps } from "../../src/live/reply/timing.ts";
import { ReplyReader } from "../../src/live/reply_reader.ts";
import { BLANK } from "../../src/trace/record.ts";
import { event } from "./scripted_server.ts";

const usageOf = (completion_tokens, reasoning_tokens?) => ({
  prompt_tokens: 9,
  completion_tokens,
  completion_tokens_details: { reasoning_tokens },
});
const range = (from, to) => Array.from({ length: to - from }, (_, at) => from + at);

/** Reads chunks, each `[ms, text, usage?]`, and then a finish at `endMs`. Times come back in ms. */
function timed(chunks, usage, endMs = chunks.at(-1)[0]) {
  let nowUs = 0;
  const reader = new ReplyReader({ clock: { nowUs: () => nowUs } });
  const send = (ms, delta, finish_reason, usage) => {
    nowUs = 1000 * ms;
    reader.onData(Buffer.from(event({ choices: [{ delta, finish_reason }], usage })));
  };
  reader.onHead(200, []);
  send(0, { role: "assistant", content: "" });
  for (const [ms, content, usage] of chunks) send(ms, { content }, null, usage);
  send(endMs, { content: "" }, "stop", usage);
  reader.end();
  const timing = reader.timing(0);
  const gaps = new Histogram();
  addTokenGaps(gaps, timing);
  const { firstUs, firstChunkTokens: first, isBuffered } = timing;
  return {
    figures: { ttft: firstUs / 1000, itl: gaps.mean / 1000, first, isBuffered },
    timing,
    gaps,
  };
}

const sound = (ttft, first = 1) => ({ ttft, itl: 20, first, isBuffered: false });

Deno.test("a token without text is timed like any other", () => {
  for (const [from, to] of [[0, 0], [0, 20], [10, 40], [0, 40]]) {
    const chunks = range(0, 40).map((at) => [100 + 20 * at, at >= from && at < to ? "" : " tok"]);
    assert.deepEqual(timed(chunks, usageOf(40)).figures, sound(100));
  }
});

Deno.test("empty chunks beyond the count of tokens are not tokens", () => {
  const tokens = range(0, 10).map((at) => [100 + 20 * at, " tok"]);
  assert.deepEqual(
    timed([[1, ""], [50, ""], ...tokens, [900, ""]], usageOf(10)).figures,
    sound(100),
  );
});

Deno.test("the finish is a token only if the count says so", () => {
  const tokens = range(0, 10).map((at) => [100 + 20 * at, " tok"]);
  assert.deepEqual(timed(tokens, usageOf(11), 300).figures, sound(100));
  const late = timed(tokens, usageOf(10), 700);
  assert.deepEqual([late.figures, late.timing.endUs], [sound(100), 700_000]);
});

Deno.test("tokens made before the first chunk are in no gap", () => {
  const shown = range(80, 100).map((at) => [20 * at, " tok"]);
  assert.deepEqual(timed(shown, usageOf(100, 80)).figures, sound(1600, 81));
  for (const running of [usageOf, () => undefined]) {
    const bundles = [20, 40, 60].map((at) => [20 * at, " tok".repeat(20), running(at)]);
    assert.deepEqual(timed(bundles, usageOf(60)).figures, sound(400, 20));
  }
  // Reasoning that came as content was not hidden.
  assert.deepEqual(timed(shown, usageOf(20, 15)).figures, sound(1600));
});

Deno.test("a stream that came at once has no gaps, and one in bursts has its mean", () => {
  const unknown = { ttft: 900, itl: NaN, first: 40, isBuffered: true };
  assert.deepEqual(timed(range(0, 40).map(() => [900, " tok"]), usageOf(40)).figures, unknown);
  assert.deepEqual(timed([[900, " tok".repeat(40)]], usageOf(40)).figures, unknown);
  const bursts = range(0, 60).map((at) => [400 * (1 + Math.floor(at / 20)), " tok"]);
  assert.deepEqual(timed(bursts, usageOf(60)).figures, { ...sound(400, 20), isBuffered: true });
});

Deno.test("a long queue, a fast server and an instant one are not taken for buffering", () => {
  for (const [firstMs, gapMs] of [[25_000, 5], [200, 0.4], [3, 0]]) {
    const chunks = range(0, 40).map((at) => [firstMs + gapMs * at, " tok"]);
    assert.equal(timed(chunks, usageOf(40)).figures.isBuffered, false);
  }
});

Deno.test("a whole answer has an end, and no first token", () => {
  const reader = new ReplyReader({ clock: { nowUs: () => 70 } });
  reader.onHead(200, []);
  reader.onData(Buffer.from('{"choices":[{"text":"a b","finish_reason":"stop"}]}'));
  reader.end();
  const { firstUs, endUs, laterTokens } = reader.timing(0);
  assert.deepEqual([firstUs, endUs, laterTokens], [BLANK, 70, 0]);
});

Deno.test("a run's gaps add up to what a trace's row says, for any stream", () => {
  const chunk = fc.tuple(fc.constantFrom(0, 0, 0, 1, 30), fc.constantFrom("", "a", " long word"));
  const chunks = fc.array(chunk, { minLength: 1, maxLength: 40, size: "max" });
  fc.assert(
    fc.property(chunks, fc.integer({ min: 1, max: 90 }), fc.nat(90), (chunks, tokens, hidden) => {
      let ms = 60;
      const { timing, gaps } = timed(
        chunks.map(([gap, text]) => [ms += gap, text]),
        usageOf(tokens, Math.min(hidden, tokens)),
      );
      assert.equal(gaps.count, tokens - timing.firstChunkTokens);
      if (gaps.count === 0) return;
      assert.ok(Math.abs(gaps.mean * gaps.count - (timing.lastUs - timing.firstUs)) < 1e-3);
    }),
    { seed: 6, numRuns: 300 },
  );
});
