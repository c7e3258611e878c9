import assert from "node:assert/strict";
import { Endpoint } from "../../src/live/endpoint.ts";
import { connect, contextLimit } from "../../src/live/connect.ts";
import { parseGivenUrl } from "../../src/live/server_url.ts";
import { chooseModel, learnSizing, listModels } from "../../src/live/preflight.ts";
import { WORDS } from "../../src/live/words.ts";
import { answer, completion, scriptedServer } from "./scripted_server.ts";

const STYLE = { serverType: "vllm", apiFormat: "completions" };

async function against(script, action, style) {
  await using server = await scriptedServer(script);
  const endpoint = new Endpoint(new URL(server.url), { style: { ...STYLE, ...style } });
  try {
    return { result: await action(endpoint), requests: server.requests };
  } finally {
    endpoint.client.close();
  }
}

const learn = (warn = assert.fail) => (endpoint) =>
  learnSizing(endpoint, { model: "m", models: [{ id: "other" }] }, warn);

/** Connects to a scripted server at `tail`, and gives the path that completions would take. */
async function routeAt(tail, script, { style, ...options } = {}) {
  await using server = await scriptedServer(script);
  const { endpoints: [endpoint], close } = await connect({
    urls: [parseGivenUrl(server.url + tail)],
    style: { ...STYLE, apiFormat: "chat", ...style },
    salt: "s",
    tokensPerWord: 1,
    ...options,
  }, assert.fail);
  close();
  return endpoint.completion("{}").path;
}

/** A server whose API lies under `base`. */
const under = (base, listing = answer(200, { data: [{ id: "m" }] })) => (request) => {
  const path = request.path.split("?")[0];
  if (path === `${base}/models`) return listing;
  return path === `${base}/chat/completions` ? completion(request) : answer(404, "");
};

/** A start token, five for each message, and two for a word with an "a". */
function tokens({ prompt, messages = [] }) {
  const words = (prompt ?? messages.map(({ content }) => content).join("")).match(/ \w+/g);
  const ids = words.flatMap((word) => word.includes("a") ? [7, 7] : [WORDS.indexOf(word)]);
  return [1, ...Array(5 * messages.length).fill(2), ...ids];
}

Deno.test("an origin, a base URL and a whole route all lead to the API", async () => {
  const places = [
    ["/v1", ["", "/", "/v1", "/v1/", "/v1/chat/completions", "/v1/completions"]],
    ["", ["", "/chat/completions"]],
    ["/api/v1", ["/api", "/api/v1"]],
    ["/api", ["/api", "/api/chat/completions"]],
    ["/v1beta/openai", ["/v1beta/openai/"]],
    ["/v2/pool/v1", ["/v2/pool"]],
  ];
  for (const [base, tails] of places) {
    for (const tail of tails) {
      for (const listing of [undefined, answer(404, ""), answer(403, "")]) {
        const path = await routeAt(`${tail}?k=1`, under(base, listing), { model: "m" });
        assert.equal(path, `${base}/chat/completions?k=1`, tail);
      }
    }
  }
  for (const url of ["localhost:8000", "ftp://localhost", "http://a:b@localhost"]) {
    assert.throws(() => parseGivenUrl(url), { name: "InputError" });
  }
});

Deno.test("a refused key is named before the run, with or without --model", async () => {
  const refuse = ({ headers }) =>
    answer(401, { error: { message: `bad ${headers.authorization}` } });
  for (const model of [undefined, "m"]) {
    await assert.rejects(
      routeAt("", refuse, { apiKey: "sk-secret", model }),
      /refused the API key \(HTTP 401: bad Bearer \[key\]\).*--api-key/,
    );
  }
});

Deno.test("keys in a query, a header, the extra body or a proxy's URL are masked", () => {
  const url = new URL("http://127.0.0.1:1/?code=q%2Buery1&api-version=2025-01");
  const endpoint = new Endpoint(url, {
    style: { ...STYLE, extraBody: { auth: { a: ['bo"dy'] }, x: "sk-0123456789abcdef", y: "fast" } },
    headers: [["x-token", "Basic head"]],
    proxy: new URL("http://me:hop1@127.0.0.1:1"),
  });
  assert.equal(
    endpoint.quote('q%2Buery1 q+uery1 2025-01 bo"dy bo\\"dy sk-0123456789abcdef fast head hop1'),
    "[key] [key] 2025-01 [key] [key] [key] fast [key] [key]",
  );
});

Deno.test("the context limit is the smallest server's, and an adapter has its parent's", async () => {
  const listing = (max_model_len) => () =>
    answer(200, { data: [{ id: "base", max_model_len }, { id: "lora", parent: "base" }] });
  await using one = await scriptedServer(listing(4096));
  await using two = await scriptedServer(listing(1024));
  const urls = [one, two].map(({ url }) => new URL(url));
  assert.equal(await contextLimit({ urls, style: STYLE, model: "lora" }), 1024);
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
    learn(),
    { apiFormat: "chat" },
  );
  assert.deepEqual(result.words, WORDS.filter((word) => !word.includes("a")));
  assert.deepEqual([result.tokensPerWord, result.overheadTokens, result.turnTokens], [1, 6, 10]);
  assert.ok(requests.every(({ path }) => path === "/tokenize"));
});

Deno.test("without a tokenizer route, two one-token requests give the ratio", async () => {
  const { result, requests } = await against(
    ({ body }) => answer(200, { usage: { prompt_tokens: 3 + body.prompt.length / 2 } }),
    learn(),
    { serverType: "ollama" },
  );
  assert.deepEqual([result.tokensPerWord, result.overheadTokens], [2, 3]);
  assert.deepEqual(requests.map(({ body }) => body.max_tokens), [1, 1]);
});

Deno.test("counts that cannot be had are assumed, with a warning", async () => {
  for (const reply of [answer(503, "busy"), answer(200, { usage: { prompt_tokens: 5 } })]) {
    const warnings = [];
    const { result } = await against(() => reply, learn((text) => warnings.push(text)));
    assert.equal(result.tokensPerWord, 1);
    assert.match(warnings.join(), /could not measure/);
  }
});

Deno.test("an unknown model is named, with those that the server lists", async () => {
  await assert.rejects(against(() => answer(404, "no"), learn()), /model "m".*lists other/);
});
