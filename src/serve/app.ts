// The simulator as an inference server, shaped like vLLM's.
import { Hono } from "hono";
import * as v from "valibot";
import type { Ask } from "../api/api.ts";
import type { Fields } from "../api/json.ts";
import { metricsResponse } from "../http/prometheus.ts";
import { type FaultRates, faultSource } from "./faults.ts";
import { CHAT_FORMAT, COMPLETIONS_FORMAT } from "./formats/choices.ts";
import { errorBody, type Format } from "./formats/format.ts";
import { COUNT_FORMAT, MESSAGES_FORMAT } from "./formats/messages.ts";
import { RESPONSES_FORMAT } from "./formats/responses.ts";
import { callerOf } from "./gateway.ts";
import { Job, lengthOf, Reply } from "./job.ts";
import { vllmMetrics } from "./metrics.ts";
import type { RealTimeCluster } from "./real_time_cluster.ts";
import { check, COMMON, readBody, Refusal } from "./request.ts";
import { INJECTED, respond, type Start } from "./respond.ts";
import { ReplyStore } from "./store.ts";
import { Detokenizer, encodeInput } from "./tokenizer.ts";

export interface ServeOptions {
  /** The name that it lists. Default: the simulated model's. */
  modelName?: string;
  /** Whether it has /metrics. Default: true. */
  metrics?: boolean;
  faults?: FaultRates;
  seed?: number;
}

const FORMATS = [COMPLETIONS_FORMAT, CHAT_FORMAT, RESPONSES_FORMAT, MESSAGES_FORMAT];
/** Every reply of a request is made up at once, which must not hold up the others' tokens. */
const MAX_REPLIES = 1024;
const MAX_TOKENS = 1 << 25;
const TOKENS = v.object({ tokens: v.array(v.number()) });

function refuse(error: Error, bodyOf = errorBody): Response {
  const status = error instanceof Refusal ? error.status : 500;
  return Response.json(bodyOf(status, error.message), { status });
}

export function serveApp(cluster: RealTimeCluster, options: ServeOptions = {}): Hono {
  const { instance, model: root } = cluster.config;
  const { modelName = root, metrics = true, faults = {}, seed = 0 } = options;
  const drawFault = faultSource(faults, seed);
  const store = new ReplyStore();
  const detokenizer = new Detokenizer();
  const created = Math.floor(Date.now() / 1000);
  const lengths = { max_model_len: instance.maxModelLength };

  function read(format: Format, fields: Fields): { ask: Ask; prompts: (readonly number[])[] } {
    check(format.schema, fields);
    const ask = format.api.read(fields);
    if (ask.inputs.length * ask.choices > MAX_REPLIES) {
      throw new Refusal(400, `n: a request may ask for at most ${MAX_REPLIES} replies in all`);
    }
    return { ask, prompts: store.inputsOf(ask).map((input) => encodeInput(input, ask.tools)) };
  }

  async function complete(format: Format, request: Request): Promise<Response> {
    const fields = await readBody(request);
    const body = check(COMMON, fields);
    const { ask, prompts } = read(format, fields);
    let total = 0;
    for (const { length } of prompts) {
      const { tokens } = lengthOf(length, ask, body, instance);
      const refusal = cluster.fleet.refusalOf(length, tokens);
      if (refusal) {
        throw new Refusal(400, `${length} prompt and ${tokens} output tokens: ${refusal}`);
      }
      total += (length + tokens) * ask.choices;
    }
    if (total > MAX_TOKENS) {
      throw new Refusal(400, `n: a request's replies may hold at most ${MAX_TOKENS} tokens in all`);
    }
    const replies = Array.from(
      { length: prompts.length * ask.choices },
      (_, index) => new Reply(index, prompts[Math.floor(index / ask.choices)], ask, body, instance),
    );
    const fault = drawFault(replies[0].ids.length);
    if (fault?.kind === "error") throw new Refusal(503, INJECTED);
    const id = { prefix: format.idPrefix, given: request.headers.get("x-request-id") };
    const job = new Job(id, body.model ?? modelName, ask, body, replies);
    if (ask.isKept) store.add(job.id, ask, replies[0].turn);
    const caller = callerOf(request.headers, fields);
    const start: Start = ({ prompt, ids, segments, finishReason }, listener) =>
      cluster.submit({
        ...caller,
        promptTokens: prompt.length,
        outputTokens: ids.length,
        segments,
        priority: body.priority,
        isCapped: finishReason === "length",
      }, listener);
    return respond({ job, format, start, fault, signal: request.signal });
  }

  async function countTokens(request: Request): Promise<Response> {
    const [prompt] = read(COUNT_FORMAT, await readBody(request)).prompts;
    return Response.json({ input_tokens: prompt.length });
  }

  const app = new Hono({ strict: false });
  const post = (
    path: string,
    format: Format,
    answer: (request: Request) => Promise<Response>,
  ): Hono =>
    app.post(path, ({ req }) => answer(req.raw).catch((error) => refuse(error, format.errorBody)));
  for (const format of FORMATS) {
    post(`/v1${format.api.route}`, format, (request) => complete(format, request));
  }
  post("/v1/messages/count_tokens", COUNT_FORMAT, countTokens);
  if (metrics) app.get("/metrics", () => metricsResponse(vllmMetrics(cluster, modelName)));
  return app
    .post("/tokenize", async ({ req }) => {
      const fields = await readBody(req.raw);
      const [all] = read(fields.messages ? CHAT_FORMAT : COMPLETIONS_FORMAT, fields).prompts;
      const isText = typeof fields.prompt === "string";
      if (isText) detokenizer.learn(fields.prompt as string);
      const tokens = isText && fields.add_special_tokens === false ? all.slice(1) : all;
      return Response.json({ count: tokens.length, ...lengths, tokens });
    })
    .post("/detokenize", async ({ req }) => {
      const prompt = detokenizer.decode(check(TOKENS, await readBody(req.raw)).tokens);
      if (prompt !== undefined) return Response.json({ prompt });
      throw new Refusal(400, "tokens: only ids that /tokenize has given for a text are known");
    })
    .get("/v1/models", () => {
      const model = { id: modelName, object: "model", created, owned_by: "replay" };
      return Response.json({
        object: "list",
        data: [{ ...model, root, parent: null, ...lengths }],
      });
    })
    .on(["GET", "POST"], ["/health", "/ping"], () => new Response())
    .notFound(() => refuse(new Refusal(404, "no such route")))
    .onError((error) => refuse(error));
}
