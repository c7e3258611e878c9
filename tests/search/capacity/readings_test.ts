import assert from "node:assert/strict";
import { holdingOf, paceOf, prefillOf } from "../../../src/search/capacity/readings.ts";

/** Sent at 0, with a token every 10 µs. */
const reply = (ttftUs, promptTokens, outputTokens = 11, sentUs = 0) => {
  return { sentUs, ttftUs, e2eUs: ttftUs + 10 * (outputTokens - 1), promptTokens, outputTokens };
};

Deno.test("a stall in one lone prompt does not slow the pace", () => {
  const pace = paceOf([reply(20, 16), reply(115, 100), reply(20, 16), reply(900, 100)]);
  assert.deepEqual(pace, { gapUs: 10, promptTokenUs: 1, leastWaitUs: 20, longestPrompt: 100 });
});

Deno.test("prompts that end two at a time show two instances", () => {
  const burst = [1, 1, 2, 2, 3, 3].map((turn) => reply(10 + 100 * turn, 100));
  const pace = { gapUs: 10, promptTokenUs: 1, leastWaitUs: 20 };
  assert.deepEqual(prefillOf(burst, pace), { instances: 2, tokensPerGap: 20 });
});

Deno.test("a burst is held in full only if the rest waited for a reply to end", () => {
  const passage = (firstUs, endUs, sentUs = 0) => ({ sentUs, firstUs, endUs, promptTokens: 5 });
  const shown = (...more) => {
    const { requests, isFull } = holdingOf([passage(10, 110), passage(10, 110), ...more], 11);
    return [requests, isFull];
  };
  assert.deepEqual(shown(passage(120, 220)), [2, true]);
  assert.deepEqual(shown(passage(Infinity, Infinity)), [2, true]);
  assert.deepEqual(shown(passage(20, 120)), [3, false]);
  // It began in good time, and the probe was cut before its end.
  assert.deepEqual(shown(passage(40, Infinity)), [3, false]);
  // The client sent it late.
  assert.deepEqual(shown(passage(120, 220, 110)), [2, false]);
});
