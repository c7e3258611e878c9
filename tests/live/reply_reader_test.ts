import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { MAX_LINE_CHARS, ReplyReader } from "../../src/live/reply_reader.ts";
import { event } from "./scripted_server.ts";

const text = (text, finish_reason = null) => ({ choices: [{ text, finish_reason }] });
const delta = (delta, finish_reason = null) => ({ choices: [{ delta, finish_reason }] });
const USAGE = { choices: [], usage: { prompt_tokens: 7, completion_tokens: 5 } };
const events = (...list) => list.map(event).join("");

function read(body, { status = 200, headers = [], cuts = [], error } = {}) {
  const reader = new ReplyReader({ keep: "text" });
  const bytes = Buffer.from(body);
  const ends = [...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
  reader.onHead(status, headers);
  ends.forEach((end, i) => reader.onData(bytes.subarray(ends[i - 1] ?? 0, end)));
  reader.end(error);
  return reader;
}

Deno.test("a stream reads the same with any line end, spacing, comments and cuts", () => {
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit: "grapheme", minLength: 1 })),
      fc.constantFrom("\n", "\r\n", "\r"),
      fc.constantFrom("data: ", "data:"),
      fc.constantFrom("", ": ping\n\n", "\ufeff", "event: ping\ndata: x\n\n", "id: 1\n"),
      fc.constantFrom("", event("[DONE]"), "data: [DONE]"),
      fc.array(fc.nat(), { maxLength: 60 }),
      (parts, lineEnd, field, opening, closing, cuts) => {
        const body = opening + events(...parts.map((part) => text(part)), text("", "stop"), USAGE);
        const framed = (body + closing).replace(/^data: /gm, field).replaceAll("\n", lineEnd);
        const reader = read(framed, { cuts });
        assert.equal(reader.failure, undefined);
        assert.deepEqual([reader.choices[0].text, reader.deltas], [parts.join(""), parts.length]);
        assert.equal(reader.usage.outputTokens, 5);
      },
    ),
    { seed: 2, numRuns: 300 },
  );
});

Deno.test("events that come one at a time read the same as when they come together", () => {
  const word = fc.oneof(fc.constantFrom("a", "text", ",", '"', "\\", "\n", "é", ""), fc.string());
  const piece = fc.oneof(
    { weight: 30, arbitrary: word.map((word) => event({ ...text(word), model: "a" })) },
    { weight: 3, arbitrary: word.map((word) => event({ ...text("a"), model: word })) },
    fc.constantFrom("data: {\n", ": ping\n\n", "event: ping\n", event("[DONE]"), event(USAGE)),
    fc.constant(event({ ...text("b"), model: "a" }).replace('"b"', '"b","text":"c"')),
  );
  const state = ({ choices: [{ text }], deltas, usage, failure }) => ({
    text,
    deltas,
    usage,
    failure,
  });
  fc.assert(
    fc.property(fc.array(piece, { minLength: 5, size: "medium" }), (pieces) => {
      const body = pieces.join("") + event(text("", "stop"));
      const cuts = pieces.map((_, at) => Buffer.byteLength(pieces.slice(0, at + 1).join("")));
      assert.deepEqual(state(read(body, { cuts })), state(read(body)));
    }),
    { seed: 5, numRuns: 300 },
  );
});

Deno.test("any bytes give a reply or a failure, never an exception", () => {
  const keys = fc.constantFrom("choices", "delta", "usage", "tool_calls", "timings", "error", "0");
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      fc.jsonValue({ maxDepth: 0 }),
      fc.dictionary(keys, tie("value"), { maxKeys: 3 }),
    ),
  }));
  const piece = fc.oneof(value.map((json) => event(JSON.stringify(json))), fc.string());
  fc.assert(
    fc.property(fc.array(piece), (pieces) => assert.ok(read(` ${pieces.join("")}`).failure)),
    { seed: 3, numRuns: 300 },
  );
});

Deno.test("reasoning and tool calls are generated deltas; a role or an empty delta is not", () => {
  const reader = read(events(
    delta({ role: "assistant", content: "" }),
    delta({ role: "assistant", content: null, tool_calls: [] }, ""),
    delta({ reasoning: "a", reasoning_content: "a" }),
    delta({ reasoning_content: "b" }),
    delta({ tool_calls: [{ function: { name: "c", arguments: "d" } }] }),
    delta({}, "tool_calls"),
  ));
  assert.deepEqual([reader.deltas, reader.choices[0].text, reader.finishReason], [
    3,
    "abcd",
    "tool_calls",
  ]);
});

Deno.test("the last usage wins, and all-zero usage is none", () => {
  const usage = (completion_tokens, more) => ({ prompt_tokens: 9, completion_tokens, ...more });
  const zero = { ...text("a", "stop"), usage: { prompt_tokens: 0, completion_tokens: 0 } };
  assert.deepEqual(read(events(zero)).usage, {});
  const reader = read(events(
    { ...text("a"), usage: usage(1) },
    { ...text("b", "length"), usage: usage(4, { prompt_tokens_details: { cached_tokens: 8 } }) },
  ));
  assert.deepEqual(reader.usage, { promptTokens: 9, outputTokens: 4, cachedTokens: 8 });
  assert.equal(
    read(events({ ...text("a", "stop"), timings: { cache_n: 3 } })).usage.cachedTokens,
    3,
  );
});

Deno.test("a whole answer is read like a stream of one event", () => {
  const choices = [{ message: { content: "é", reasoning: "r" }, finish_reason: "stop" }];
  const reader = read(JSON.stringify({ ...USAGE, choices }, null, 2), { cuts: [1, 50] });
  assert.deepEqual([reader.failure, reader.choices[0].text, reader.streamed], [
    undefined,
    "ré",
    false,
  ]);
  assert.equal(reader.usage.promptTokens, 7);
});

Deno.test("a break after the finish reason does not fail the request", () => {
  const reader = read(`${events(text("a", "stop"))}data: {"us`, { error: new Error("reset") });
  assert.equal(reader.failure, undefined);
});

const FAILURES = {
  "a nested error": ['{"error":{"message":"full"}}', { status: 503 }, "http 503", "full"],
  "a flat error": ['{"object":"error","message":"long"}', { status: 400 }, "http 400", "long"],
  "an error string": ['{"error":"busy"}', { status: 429 }, "http 429", "busy"],
  "a redirect": ["", { status: 307 }, "http 307", ""],
  "a gateway's plain text": [
    "no room",
    { status: 429, headers: [["x-llm-d-request-dropped-reason", "evicted"]] },
    "http 429",
    "evicted: no room",
  ],
  "an error event and [DONE]": [
    events({ error: { message: "x" } }, "[DONE]"),
    {},
    "error event",
    "x",
  ],
  "an error after the finish": [events(text("a", "stop"), { error: "x" }), {}, "error event", "x"],
  "an error field": ['error: {"message":"x"}\n\n', {}, "error event", "x"],
  "an event named error": ["event: error\ndata: x\n\n", {}, "error event", "x"],
  "an error as a whole 200": ['{"error":"x"}', {}, "error event", "x"],
  "an abort": [events(text("a", "abort"), "[DONE]"), {}, "aborted by server"],
  "[DONE] with no finish reason": [events(text("a", ""), "[DONE]"), {}, "cut stream"],
  "an empty chunk and the end": [events(text("a"), {}), {}, "cut stream"],
  "a broken connection": [events(text("a")), { error: new Error("reset") }, "cut stream", "reset"],
  "an empty body": ["", {}, "cut stream"],
  "a web page": ["<html>\n</html>", {}, "cut stream"],
  "broken JSON": [events("{oops", text("a", "stop")), {}, "malformed event"],
  "an endless line": [`data: ${"a".repeat(MAX_LINE_CHARS)}`, { cuts: [9] }, "line too long"],
  "an endless answer": [`{${" ".repeat(MAX_LINE_CHARS)}`, {}, "line too long"],
};

for (const [name, [body, options, cause, detail]] of Object.entries(FAILURES)) {
  Deno.test(`${name} fails as "${cause}"`, () => {
    const { failure } = read(body, options);
    assert.equal(failure.cause, cause);
    if (detail !== undefined) assert.equal(failure.detail, detail);
  });
}

Deno.test("events are read from the middle of a larger buffer", () => {
  const reader = new ReplyReader({ keep: "text" });
  const padding = "x".repeat(1000);
  reader.onHead(200, []);
  for (const word of "abcdefghijklmnopqrstuvwxyz") {
    const bytes = Buffer.from(padding + event(text(word)) + padding);
    reader.onData(bytes, padding.length, bytes.length - padding.length);
  }
  assert.equal(reader.choices[0].text, "abcdefghijklmnopqrstuvwxyz");
});
