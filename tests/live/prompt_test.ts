import assert from "node:assert/strict";
import fc from "fast-check";
import { PromptBuilder } from "../../src/live/prompt.ts";
import { assumedSizing } from "../../src/live/sizing.ts";

const CHAT = { ...assumedSizing(), overheadTokens: 9, turnTokens: 6 };

const words = (text) => text.split(" ").length - 1;
const chatTokens = ({ messages }) =>
  9 + 3 * (messages.length - 1) + words(messages.map(({ content }) => content).join(""));

function plan(promptTokens, more = {}) {
  return {
    promptTokens,
    outputTokens: 20,
    segments: [{ content: 1, end: promptTokens + 20 }],
    ...more,
  };
}

function text(request, { salt = "s", sizing = assumedSizing() } = {}) {
  const builder = new PromptBuilder(salt, sizing, "completions");
  return builder.render(builder.build(request)).prompt;
}

function sharedWords(a, b) {
  const [left, right] = [a, b].map((prompt) => prompt.trim().split(" "));
  return left.findIndex((word, at) => word !== right[at]);
}

/** Two rounds of a chat, in which the server answers the first with `reply`. */
function followUp(reply, { kept = 120, form = "chat", sizing = CHAT, counted = 100 } = {}) {
  const builder = new PromptBuilder("s", sizing, form);
  const parent = builder.build(plan(100));
  if (reply) {
    const tokens = reply.tokenIds?.length ?? words(reply.text);
    builder.noteReply(parent, { ...reply, usage: { promptTokens: counted } }, tokens);
  }
  const child = builder.build(plan(150, { history: { parent, tokens: kept } }));
  return [builder.render(parent), builder.render(child), child.expectedTokens];
}

Deno.test("a prompt has its length, whatever the segments and the tokenizer", () => {
  const ends = fc.uniqueArray(fc.integer({ min: 1, max: 900 }), { maxLength: 6 });
  fc.assert(
    fc.property(
      fc.integer({ min: 9, max: 900 }),
      ends,
      fc.constantFrom(1, 1.3, 2),
      (tokens, cuts, ratio) => {
        const segments = [...cuts.filter((end) => end < tokens).sort((a, b) => a - b), tokens + 20]
          .map((end, content) => ({ content, end }));
        const sizing = { ...assumedSizing(ratio), overheadTokens: 2 };
        const counted = 2 + ratio * words(text(plan(tokens, { segments }), { sizing }));
        assert.ok(Math.abs(counted - tokens) <= ratio / 2 + 1e-9);
      },
    ),
    { seed: 4 },
  );
});

Deno.test("prompts share their common segment and next to nothing after it", () => {
  const withTail = (content) =>
    text(plan(300, { segments: [{ content: 0, end: 200 }, { content, end: 320 }] }));
  assert.ok([200, 201].includes(sharedWords(withTail(1), withTail(2))));
});

Deno.test("other contents and other salts begin differently; the same ones repeat", () => {
  const openings = Array.from(
    { length: 20_000 },
    (_, at) => text(plan(8, { segments: [{ content: at % 2 ? at : at * 2 ** 32, end: 28 }] })),
  );
  assert.equal(new Set(openings).size, openings.length);
  assert.equal(text(plan(50)), text(plan(50)));
  assert.ok(sharedWords(text(plan(50)), text(plan(50), { salt: "t" })) < 2);
});

Deno.test("a follow-up is the first prompt, the real reply, and new words up to its length", () => {
  for (const length of [20, 5]) {
    const reply = " real".repeat(length);
    const [first, second] = followUp({ text: reply });
    assert.deepEqual(second.messages.slice(0, 2), [...first.messages, {
      role: "assistant",
      content: reply,
    }]);
    assert.deepEqual([chatTokens(first), chatTokens(second)], [100, 150]);
  }
});

Deno.test("a reply that ran long is carried whole, and the new part keeps its size", () => {
  const [, second, expected] = followUp({ text: " real".repeat(50) });
  assert.deepEqual([chatTokens(second), expected], [180, 180]);
});

Deno.test("a follow-up makes up for the server's count of the first prompt", () => {
  assert.equal(chatTokens(followUp({ text: " real".repeat(20) }, { counted: 107 })[1]), 143);
});

Deno.test("words stand in for a reply that has not come", () => {
  const [first, second] = followUp(undefined);
  assert.deepEqual(second.messages[0], first.messages[0]);
  assert.deepEqual([words(second.messages[1].content), chatTokens(second)], [20, 150]);
});

Deno.test("history can be kept in part, of the reply or of the prompt", () => {
  const options = { form: "completions", sizing: assumedSizing() };
  const reply = { text: " real".repeat(20) };
  const [first, { prompt }] = followUp(reply, { ...options, kept: 110 });
  assert.ok(prompt.startsWith(first.prompt + " real".repeat(10)));
  assert.deepEqual([prompt.match(/real/g).length, words(prompt)], [10, 150]);
  const [, short] = followUp(reply, { ...options, kept: 40 });
  assert.deepEqual([short.prompt.includes("real"), words(short.prompt)], [false, 150]);
});

Deno.test("token ids have the exact length and carry the reply's ids", () => {
  const tokenIds = Array(20).fill(7);
  const options = { form: "token-ids", sizing: { ...assumedSizing(2), overheadTokens: 1 } };
  const [first, second] = followUp({ tokenIds }, options);
  assert.deepEqual(second.prompt.slice(0, 120), [...first.prompt, ...tokenIds]);
  assert.equal(second.prompt.length, 150);
});
