import assert from "node:assert/strict";
import { Endpoint } from "../../src/live/endpoint.ts";
import { parseServerUrl } from "../../src/live/server_url.ts";
import { chooseModel, learnSizing, listModels } from "../../src/live/preflight.ts";
import { WORDS } from "../../src/live/words.ts";
import { answer, scriptedServer } from "./scripted_server.ts";

async function against(script, action, options) {
  await using server = await scriptedServer(script);
  const endpoint = new Endpoint(parseServerUrl(server.url), options);
  try {
    return { result: await action(endpoint), requests: server.requests };
  } finally {
    endpoint.client.close();
  }
}

const learn = (style, warn = assert.fail) => (endpoint) =>
  learnSizing(endpoint, {
    style: { serverType: "vllm", apiFormat: "completions", ...style },
    model: "m",
    models: [{ id: "other" }],
  }, warn);

/** A start token, five for each message, and two for a word with an "a". */
function tokens({ prompt, messages = [] }) {
  const words = (prompt ?? messages.map(({ content }) => content).join("")).match(/ \w+/g);
  const ids = words.flatMap((word) => word.includes("a") ? [7, 7] : [WORDS.indexOf(word)]);
  return [1, ...Array(5 * messages.length).fill(2), ...ids];
}

Deno.test("a URL means the same with or without /v1, and keeps its base path", () => {
  for (const tail of ["", "/", "/v1", "/v1/", "/v1/chat/completions"]) {
    const endpoint = new Endpoint(parseServerUrl(`http://127.0.0.1:1/api${tail}?k=1`));
    assert.equal(endpoint.request("/v1/models").path, "/api/v1/models?k=1");
    assert.equal(endpoint.name, "http://127.0.0.1:1/api");
  }
  for (const url of ["localhost:8000", "ftp://localhost", "http://a:b@localhost"]) {
    assert.throws(() => parseServerUrl(url), { name: "InputError" });
  }
});

Deno.test("a refused key is named, and never quoted", async () => {
  const refuse = ({ headers }) =>
    answer(401, { error: { message: `bad ${headers.authorization}` } });
  await assert.rejects(
    against(refuse, listModels, { apiKey: "sk-secret" }),
    /refused the API key \(HTTP 401: bad Bearer \[key\]\).*--api-key/,
  );
});

Deno.test("a server that hangs up is named as unreachable", async () => {
  await assert.rejects(against((_, socket) => socket.destroy(), listModels), /cannot reach http/);
});

Deno.test("a server without a model list needs --model", async () => {
  await against(() => answer(404, ""), async (endpoint) => {
    const models = await listModels(endpoint);
    assert.throws(() => chooseModel(endpoint, models), /lists no model.*--model/);
    assert.equal(chooseModel(endpoint, models, "m").id, "m");
  });
});

Deno.test("a tokenizer route picks words of equal cost, with no inference", async () => {
  const { result, requests } = await against(
    ({ body }) => answer(200, { tokens: tokens(body) }),
    learn({ apiFormat: "chat" }),
  );
  assert.deepEqual(result.words, WORDS.filter((word) => !word.includes("a")));
  assert.deepEqual([result.tokensPerWord, result.overheadTokens, result.turnTokens], [1, 6, 10]);
  assert.ok(requests.every(({ path }) => path === "/tokenize"));
});

Deno.test("without a tokenizer route, two one-token requests give the ratio", async () => {
  const { result, requests } = await against(
    ({ body }) => answer(200, { usage: { prompt_tokens: 3 + body.prompt.length / 2 } }),
    learn({ serverType: "ollama" }),
  );
  assert.deepEqual([result.tokensPerWord, result.overheadTokens], [2, 3]);
  assert.deepEqual(requests.map(({ body }) => body.max_tokens), [1, 1]);
});

Deno.test("counts that cannot be had are assumed, with a warning", async () => {
  for (const reply of [answer(503, "busy"), answer(200, { usage: { prompt_tokens: 5 } })]) {
    const warnings = [];
    const { result } = await against(() => reply, learn({}, (text) => warnings.push(text)));
    assert.equal(result.tokensPerWord, 1);
    assert.match(warnings.join(), /could not measure/);
  }
});

Deno.test("an unknown model is named, with those that the server lists", async () => {
  await assert.rejects(against(() => answer(404, "no"), learn({})), /model "m".*lists other/);
});
