// What is checked and learnt before a run: that the server answers and takes our key, where its API
// lies, which model to ask for, and how it counts tokens.
import { Buffer } from "node:buffer";
import { causeOf, codeOf, RunError, type Warn } from "../errors.ts";
import { requestText, type TextResponse } from "../http/client.ts";
import { DIALECTS, type PromptField, requestBody } from "./dialects.ts";
import type { Endpoint } from "./endpoint.ts";
import { errorMessage, itemsOf, type Json, parseJson } from "./reply/json.ts";
import { ReplyReader } from "./reply_reader.ts";
import { assumedSizing, measureSizing, promptIn, type Sizing } from "./sizing.ts";
import { WORDS } from "./words.ts";

/** A model that a server offers. */
export interface ServedModel {
  id: string;
  maxModelLen?: number;
}

/** What a server said when asked for its models. */
export interface Listing {
  readonly models: ServedModel[];
  /** Its answer, if that was not a list. */
  readonly refusal?: TextResponse;
  /** Whether the answers show where the API lies, and that the key is good. */
  readonly isSettled: boolean;
}

/** How to ask for a one-token completion. */
export interface ProbeOptions {
  model: string;
  models: readonly ServedModel[];
  timeoutMs?: number;
}

const PROBE_TIMEOUT_MS = 60_000;

export function jsonOf(response: TextResponse | undefined): Json {
  return response?.status === 200 ? parseJson(response.text) : undefined;
}

function said(endpoint: Endpoint, { status, text }: TextResponse): string {
  return `HTTP ${status}: ${endpoint.quote(errorMessage(text))}`;
}

function unreachable(endpoint: Endpoint, cause: string, code = ""): RunError {
  const { proxy, proxyVariable } = endpoint.options;
  let remedy = "Check that the server is up, and the scheme, host and port of --server-url.";
  if (code.includes("ALTNAME")) remedy = "Give --server-url a host that its certificate names.";
  else if (/CERT|SIGNATURE|ISSUER/.test(code)) {
    remedy = "If a private authority signed its certificate, name that with --ca-file.";
  } else if (proxy) remedy = "Check --proxy-url, its user and password, and --server-url.";
  else if (proxyVariable) {
    remedy +=
      ` ${proxyVariable} is not obeyed, since a hop changes timings; --proxy-url names a proxy.`;
  }
  const way = proxy ? ` through the proxy ${proxy.origin}` : "";
  return new RunError(`cannot reach ${endpoint.name}${way}: ${cause}. ${remedy}`);
}

function isKeyRefused({ status }: TextResponse): boolean {
  return status === 401 || status === 403;
}

/** Servers and gateways each have their own name for the context limit. */
function contextOf(model: Json): number | undefined {
  const tokens = model?.max_model_len ?? model?.meta?.n_ctx ?? model?.context_length ??
    model?.context_window ?? model?.max_context_length;
  return Number(tokens) > 0 ? Number(tokens) : undefined;
}

function modelsIn(response: TextResponse): ServedModel[] | undefined {
  const json = jsonOf(response);
  if (!Array.isArray(json?.data ?? json)) return undefined;
  const models = itemsOf(json.data ?? json).filter((model) => typeof model?.id === "string");
  // An adapter has the context of the model that it adapts.
  const parentOf = ({ parent }: Json): Json => parent && models.find(({ id }) => id === parent);
  return models.map((model) => ({
    id: model.id,
    maxModelLen: contextOf(model) ?? contextOf(parentOf(model)),
  }));
}

/** Asks for the models under each likely path, and keeps the first path that has them. */
export async function listModels(endpoint: Endpoint): Promise<Listing> {
  const answers = [];
  for (const path of endpoint.basePaths) {
    endpoint.basePath = path;
    const response = await endpoint.askForModels().catch((error) => {
      const code = codeOf(error);
      const cause = code === "ECONNREFUSED" ? "the connection was refused" : causeOf(error);
      throw unreachable(endpoint, endpoint.quote(cause), code);
    });
    if (endpoint.options.proxy && [407, 502, 504].includes(response.status)) {
      throw unreachable(endpoint, said(endpoint, response));
    }
    answers.push({ path, response, models: modelsIn(response) });
    if (path === "/v1" && answers[0].models) break;
  }
  const lists = answers.filter(({ models }) => models);
  const best = lists[0] ?? answers.find(({ response }) => response.status !== 404) ?? answers[0];
  endpoint.basePath = best.path;
  const refusal = best.models ? undefined : best.response;
  return { models: best.models ?? [], refusal, isSettled: lists.length === 1 };
}

/** The model to ask for: the one named, else the server's first. */
export function chooseModel(
  endpoint: Endpoint,
  { models, refusal }: Listing,
  named?: string,
): ServedModel {
  if (named !== undefined) return models.find(({ id }) => id === named) ?? { id: named };
  if (models.length > 0) return models[0];
  if (refusal && isKeyRefused(refusal)) {
    throw keyError(endpoint, refusal, " If it may only not list models, name one with --model.");
  }
  throw new RunError(
    `${endpoint.nameOf(endpoint.basePath)}/models lists no model${
      refusal ? ` (${said(endpoint, refusal)})` : ""
    }. Check that the server has finished loading and that --server-url is right, or name the ` +
      "model with --model.",
  );
}

function keyError(endpoint: Endpoint, response: TextResponse, more = ""): RunError {
  return new RunError(
    `${endpoint.name} refused the API key (${said(endpoint, response)}). ` +
      `Give a valid one with --api-key or OPENAI_API_KEY.${more}`,
  );
}

function sendProbe(
  endpoint: Endpoint,
  prompt: PromptField,
  { model, timeoutMs = Infinity }: ProbeOptions,
): Promise<TextResponse> {
  const style = { ...endpoint.options.style, streaming: false, outputLength: "capped" } as const;
  const body = requestBody(style, { model, prompt, outputTokens: 1 });
  const request = endpoint.completion(body, [["x-request-id", `probe-${crypto.randomUUID()}`]]);
  return requestText(endpoint.client, request, {
    timeoutMs: Math.min(timeoutMs, PROBE_TIMEOUT_MS),
  });
}

/** Throws if an answer to a probe refuses the key, the model or the route. */
function checkProbe(endpoint: Endpoint, response: TextResponse, options: ProbeOptions): void {
  if (isKeyRefused(response)) throw keyError(endpoint, response);
  if (response.status !== 404) return;
  const served = endpoint.quote(options.models.map(({ id }) => id).join(", "));
  throw new RunError(
    `${endpoint.nameOf(endpoint.completionPath)} does not serve model "${options.model}" ` +
      `(${said(endpoint, response)}). Check --server-url, --api-format and --model${
        served && `; the server lists ${served}`
      }.`,
  );
}

/** Where the list of models left it open, finds the API's path and checks the key by using them. */
export async function settleRoute(endpoint: Endpoint, options: ProbeOptions): Promise<void> {
  const prompt = promptIn(endpoint.options.style.apiFormat, [WORDS[0]]);
  const refusals = [];
  for (const path of new Set([endpoint.basePath, ...endpoint.basePaths])) {
    endpoint.basePath = path;
    const response = await sendProbe(endpoint, prompt, options).catch(() => undefined);
    // A gateway may answer a path that it does not know with any of these.
    if (!response || ![401, 403, 404, 405].includes(response.status)) return;
    refusals.push({ path, response });
  }
  const { path, response } = refusals.find(({ response }) => isKeyRefused(response)) ?? refusals[0];
  endpoint.basePath = path;
  checkProbe(endpoint, response, options);
}

function promptTokensIn({ status, headers, text }: TextResponse): number | undefined {
  const reader = new ReplyReader();
  reader.onHead(status, headers);
  reader.onData(Buffer.from(text));
  reader.end();
  return reader.usage.promptTokens;
}

/** Asks a server how it counts tokens. Throws if it refuses the key, the model or the route. */
export async function learnSizing(
  endpoint: Endpoint,
  options: ProbeOptions,
  warn: Warn,
): Promise<Sizing> {
  const { serverType, apiFormat } = endpoint.options.style;
  const route = DIALECTS[serverType].tokenize;
  const routeFailed = new Set<string>();
  let trouble = "its token counts are missing or do not follow the prompt";

  const tokenize = async (prompt: PromptField): Promise<number[] | undefined> => {
    const [kind] = Object.keys(prompt);
    const body = route?.body(prompt, options.model);
    if (!route || !body || routeFailed.has(kind)) return undefined;
    const json = jsonOf(await endpoint.ask(route.path, body).catch(() => undefined));
    const tokens = json?.tokens ?? json;
    if (Array.isArray(tokens) && tokens.length > 0) {
      return tokens.map((token) => token?.id ?? token);
    }
    routeFailed.add(kind);
  };

  const probe = async (prompt: PromptField): Promise<number | undefined> => {
    const response = await sendProbe(endpoint, prompt, options)
      .catch((error) => void (trouble = endpoint.quote(causeOf(error))));
    if (response === undefined) return undefined;
    checkProbe(endpoint, response, options);
    if (response.status !== 200) trouble = said(endpoint, response);
    return promptTokensIn(response);
  };

  const sizing = await measureSizing({ tokenize, probe }, apiFormat);
  if (sizing) return sizing;
  warn(
    `could not measure how ${endpoint.name} counts tokens (${trouble}). Prompts assume one token ` +
      "a word; --tokens-per-word sets another ratio.",
  );
  return assumedSizing();
}
