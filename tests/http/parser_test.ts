import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { ProtocolError, ResponseParser } from "../../src/http/parser.ts";
import { answer, chunk, LAST_CHUNK, STREAM_HEAD } from "../live/scripted_server.ts";

function parse(text, cuts = [], bodiless = false) {
  const bytes = Buffer.from(text);
  const parts = [];
  const heads = [];
  const parser = new ResponseParser({
    onHead: (status, headers) => heads.push({ status, headers }),
    onData: (data, start, end) => parts.push(data.subarray(start, end)),
  }, bodiless);
  const ends = [...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
  ends.forEach((end, i) => parser.feed(bytes.subarray(ends[i - 1] ?? 0, end)));
  return { parser, heads, body: Buffer.concat(parts).toString() };
}

Deno.test("a body reads the same wherever the bytes are cut", () => {
  const texts = fc.array(fc.string({ unit: "binary", minLength: 1, maxLength: 40 }));
  fc.assert(
    fc.property(texts, fc.array(fc.nat(), { maxLength: 40 }), (parts, cuts) => {
      const chunked = STREAM_HEAD + parts.map(chunk).join("") + LAST_CHUNK;
      for (const text of [chunked, answer(200, parts.join(""))]) {
        const { parser, body } = parse(text, cuts);
        assert.equal(body, parts.join(""));
        assert.ok(parser.reusable);
      }
    }),
    { seed: 1 },
  );
});

Deno.test("interim answers, chunk extensions and trailers are skipped", () => {
  const { parser, heads, body } = parse(
    `HTTP/1.1 100 Continue\r\n\r\n${STREAM_HEAD}A;x=y\r\n0123456789\r\n0\r\nt: 1\r\n\r\n`,
  );
  assert.deepEqual([heads.map((head) => head.status), body], [[200], "0123456789"]);
  assert.ok(parser.reusable);
});

Deno.test("204 and the answer to HEAD have no body", () => {
  assert.ok(parse("HTTP/1.1 204 No Content\r\n\r\n").parser.reusable);
  assert.ok(parse("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", [], true).parser.reusable);
});

Deno.test("a connection is not reused after close, HTTP/1.0 or stray bytes", () => {
  for (
    const text of [
      "HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 0\r\n\r\n",
      "HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n",
      `${answer(200, "a")}b`,
    ]
  ) {
    const { parser } = parse(text);
    assert.deepEqual([parser.done, parser.reusable], [true, false]);
  }
});

Deno.test("broken framing is a protocol error", () => {
  for (
    const text of [
      "SSH-2.0",
      "HTTP/1.1 abc\r\n\r\n",
      "HTTP/1.1 200 OK\r\nno colon\r\n\r\n",
      "HTTP/1.1 200 OK\r\ncontent-length: -1\r\n\r\n",
      `HTTP/1.1 200 OK\r\nx: ${"a".repeat(70_000)}`,
      `${STREAM_HEAD}xyz\r\n`,
      `${STREAM_HEAD}${"f".repeat(20)}\r\n`,
      `${STREAM_HEAD}1\r\nabc\r\n`,
    ]
  ) assert.throws(() => parse(text), ProtocolError, text.slice(0, 99));
});
