// The simulator as an OpenAI-compatible server, shaped like vLLM's.
import { Hono } from "hono";
import { WORDS, WordSource } from "../live/words.ts";
import { refusalOf } from "../sim/instance.ts";
import { metricsResponse } from "../http/prometheus.ts";
import { Answer, errorBody } from "./answer.ts";
import { BlockHasher } from "./blocks.ts";
import { type FaultRates, faultSource } from "./faults.ts";
import { vllmMetrics } from "./metrics.ts";
import type { RealTimeCluster } from "./real_time_cluster.ts";
import { promptTokens, readBody, Refusal, type RequestBody } from "./request.ts";
import { type Start, streamResponse, wholeResponse } from "./respond.ts";
import { encode } from "./tokenizer.ts";

export interface ServeOptions {
  /** The name that it lists. Default: the simulated model's. */
  modelName?: string;
  faults?: FaultRates;
  seed?: number;
}

/** The length of a reply that is given no limit: the simulated model has no end token. */
const UNLIMITED_REPLY_TOKENS = 256;
/** The API's limit for a completion that does not mention one. */
const DEFAULT_COMPLETION_TOKENS = 16;

function limitOf({ max_completion_tokens, max_tokens }: RequestBody, chat: boolean): number | null {
  if (chat) return max_completion_tokens ?? max_tokens ?? null;
  return max_tokens === undefined ? max_completion_tokens ?? DEFAULT_COMPLETION_TOKENS : max_tokens;
}

export function serveApp(cluster: RealTimeCluster, options: ServeOptions = {}): Hono {
  const { instance } = cluster.config;
  const { modelName = cluster.config.model, faults = {}, seed = 0 } = options;
  const drawFault = faultSource(faults, seed);
  const words = new WordSource("reply", WORDS, encode(WORDS.join("")));
  const created = Math.floor(Date.now() / 1000);
  const lengths = { max_model_len: instance.maxModelLength };

  async function complete(request: Request, chat: boolean): Promise<Response> {
    const body = await readBody(request);
    const prompt = promptTokens(body, chat);
    const limit = limitOf(body, chat);
    const room = Math.max(1, instance.maxModelLength - prompt.length);
    const outputTokens = limit ?? Math.min(UNLIMITED_REPLY_TOKENS, room);
    const refusal = refusalOf(instance, prompt.length, outputTokens);
    if (refusal !== undefined) {
      throw new Refusal(
        400,
        `${prompt.length} prompt and ${outputTokens} output tokens: ${refusal}`,
      );
    }
    const fault = drawFault(outputTokens);
    if (fault?.kind === "error") throw new Refusal(503, "injected error");

    // The reply follows from the prompt, so its blocks can be named before it is generated.
    const blocks = new BlockHasher(instance.blockTokens, body.cache_salt).add(prompt);
    const run = { content: blocks.hash, from: 0, to: outputTokens };
    const replyIds = words.ids(run);
    const { segments } = blocks.add(replyIds);
    const answer = new Answer({
      id: `${chat ? "chatcmpl" : "cmpl"}-${
        request.headers.get("x-request-id") ?? crypto.randomUUID()
      }`,
      model: body.model ?? modelName,
      chat,
      body,
      promptTokens: prompt.length,
      reply: words.text(run),
      replyIds,
      finishReason: limit === null ? "stop" : "length",
    });
    const job = { promptTokens: prompt.length, outputTokens, segments, priority: body.priority };
    const start: Start = (listener) => cluster.submit(job, listener);
    return body.stream
      ? streamResponse(answer, start, fault)
      : wholeResponse(answer, start, request.signal, fault);
  }

  return new Hono()
    .post("/v1/completions", ({ req }) => complete(req.raw, false))
    .post("/v1/chat/completions", ({ req }) => complete(req.raw, true))
    .post("/tokenize", async ({ req }) => {
      const body = await readBody(req.raw);
      const tokens = promptTokens(body, body.messages !== undefined);
      return Response.json({ count: tokens.length, ...lengths, tokens });
    })
    .get("/v1/models", () => {
      const model = { id: modelName, object: "model", created, owned_by: "replay", ...lengths };
      return Response.json({ object: "list", data: [model] });
    })
    .get("/health", () => new Response())
    .get("/metrics", () => metricsResponse(vllmMetrics(cluster, modelName)))
    .notFound(() => Response.json(errorBody(404, "no such route"), { status: 404 }))
    .onError((error) => {
      const status = error instanceof Refusal ? error.status : 500;
      return Response.json(errorBody(status, error.message), { status });
    });
}
