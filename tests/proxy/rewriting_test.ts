import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { CHAT } from "../../src/api/chat.ts";
import { apiAt } from "../../src/api/routes.ts";
import { readCompletionRequest } from "../../src/proxy/completion_request.ts";
import { editMembers } from "../../src/proxy/json_edit.ts";
import { UsageFilter } from "../../src/proxy/usage_filter.ts";

function read(text, askUsage = true, api = CHAT) {
  const { body, name, hideUsage } = readCompletionRequest(api, Buffer.from(text), askUsage);
  return [Buffer.from(body).toString(), name, hideUsage];
}

Deno.test("program_id is taken out of the body or its extra_body, and no other digit changes", () => {
  const rest =
    '"seed": 9223372036854775807,"t":1.0,"p":"\\\\\\"program_id\\":{,","b":{"2":0,"1":0}';
  assert.deepEqual(read(`{"program_id":"a",${rest}}`), [`{${rest}}`, "a", false]);
  assert.deepEqual(read(`{${rest},"extra_body":{"program_id":7}}`), [`{${rest}}`, "7", false]);
  assert.equal(read('{"extra_body":{"k":1,"program\\u005fid":"a"}}')[0], '{"extra_body":{"k":1}}');
  assert.equal(read(` { ${rest} }\n`)[0], ` { ${rest} }\n`);
});

Deno.test("usage is asked for only of a stream whose client did not", () => {
  const asked = '{"stream":true,"stream_options":{"include_usage":true}}';
  for (
    const options of ["", ',"stream_options":null', ',"stream_options":{"include_usage":false}']
  ) {
    assert.deepEqual(read(`{"stream":true${options}}`), [asked, undefined, true]);
  }
  for (const text of [asked, '{"stream":false}', '{"stream":true,"stream_options":3}']) {
    assert.deepEqual(read(text), [text, undefined, false]);
  }
  assert.deepEqual(read('{"stream":true}', false), ['{"stream":true}', undefined, false]);
  assert.equal(read('{"stream":true}', true, apiAt("/v1/messages"))[0], '{"stream":true}');
});

Deno.test("any JSON object is edited as its parsed value would be, and read without a crash", () => {
  const name = fc.oneof(
    fc.string(),
    fc.constantFrom("x", "messages", "prompt", "input", "system", "tools"),
  );
  const objects = fc.dictionary(name, fc.jsonValue({ stringUnit: "binary-ascii" }));
  fc.assert(
    fc.property(objects, fc.nat(2), (object, indent) => {
      const text = JSON.stringify(object, null, indent);
      const { x: _, ...rest } = JSON.parse(text);
      const edited = editMembers(text, new Map([["x", () => undefined], ["y", () => "1"]]));
      assert.deepEqual(JSON.parse(edited), { ...rest, y: 1 });
      for (const path of ["/completions", "/chat/completions", "/responses", "/messages"]) {
        assert.equal(read(text, true, apiAt(path))[0], text);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

Deno.test("only the usage event is hidden, in any framing and wherever the stream is cut", () => {
  const usage = '"usage":{"prompt_tokens":3}';
  for (const end of ["\n\n", "\r\r", "\r\n\r\n"]) {
    const before = `: ping${end}data:{"choices":[{"text":"é漢"}],${usage}}${end}`;
    const after = `data: [DONE]${end}`;
    const bytes = Buffer.from(`${before}data: {"choices":[],${usage}}${end}${after}`);
    for (let cut = 0; cut <= bytes.length; cut++) {
      const filter = new UsageFilter();
      const parts = [filter.push(bytes.subarray(0, cut)), filter.push(bytes.subarray(cut))];
      assert.equal(Buffer.concat([...parts, filter.flush()]).toString(), before + after, `${cut}`);
    }
  }
});

Deno.test("what else the usage event had goes to the last finish, wherever the stream is cut", () => {
  const finish = (index, more = "") =>
    `data: {"id":"é","choices":[{"index":${index},"finish_reason": "stop"}]${more}}\n\n`;
  const usage = 'data: {"id":"é","choices":[],"usage":{"prompt_tokens":3},"timings":{"漢":1}}\n\n';
  const bytes = Buffer.from(`${finish(0)}${finish(1)}${usage}data: [DONE]\n\n`);
  for (let cut = 0; cut <= bytes.length; cut++) {
    const filter = new UsageFilter(2);
    const parts = [filter.push(bytes.subarray(0, cut)), filter.push(bytes.subarray(cut))];
    const wanted = `${finish(0)}${finish(1, ',"timings":{"漢":1}')}data: [DONE]\n\n`;
    assert.equal(Buffer.concat(parts).toString(), wanted);
  }
});
