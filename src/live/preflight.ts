// What is checked and learnt before a run: that the server answers and takes our key, which model
// to ask for, and how it counts tokens.
import { causeOf, codeOf, RunError, type Warn } from "../errors.ts";
import {
  completionPath,
  DIALECTS,
  type PromptField,
  requestBody,
  type RequestStyle,
} from "./dialects.ts";
import type { Endpoint } from "./endpoint.ts";
import { requestText, type TextResponse } from "../http/client.ts";
import { errorMessage } from "./reply_reader.ts";
import { assumedSizing, measureSizing, type Sizing } from "./sizing.ts";

/** A model that a server offers. */
export interface ServedModel {
  id: string;
  maxModelLen?: number;
}

const PROBE_TIMEOUT_MS = 60_000;

// deno-lint-ignore no-explicit-any
function jsonOf(response: TextResponse | undefined): any {
  try {
    return response?.status === 200 ? JSON.parse(response.text) : undefined;
  } catch {
    return undefined;
  }
}

function unreachable(endpoint: Endpoint, error: unknown): RunError {
  const code = codeOf(error);
  const cause = code === "ECONNREFUSED" ? "the connection was refused" : causeOf(error);
  const remedy = /CERT|SIGNATURE|ISSUER/.test(code)
    ? "If a private authority signed its certificate, name that with --ca-file."
    : "Check that the server is up, and the scheme, host and port of --server-url.";
  return new RunError(`cannot reach ${endpoint.name}: ${endpoint.quote(cause)}. ${remedy}`);
}

function checkKey(endpoint: Endpoint, { status, text }: TextResponse): void {
  if (status !== 401 && status !== 403) return;
  throw new RunError(
    `${endpoint.name} refused the API key (HTTP ${status}: ${
      endpoint.quote(errorMessage(text))
    }). ` +
      "Give a valid one with --api-key or OPENAI_API_KEY.",
  );
}

/** The models a server lists, which may be none. Throws if it is unreachable or refuses the key. */
export async function listModels(endpoint: Endpoint): Promise<ServedModel[]> {
  const response = await endpoint.ask("/v1/models").catch((error) => {
    throw unreachable(endpoint, error);
  });
  checkKey(endpoint, response);
  const models = jsonOf(response)?.data;
  return (Array.isArray(models) ? models : []).filter((model) => typeof model?.id === "string")
    .map(({ id, max_model_len, meta }) => ({
      id,
      maxModelLen: Number(max_model_len ?? meta?.n_ctx) || undefined,
    }));
}

/** The model to ask for: the one named, else the server's first. */
export function chooseModel(
  endpoint: Endpoint,
  models: ServedModel[],
  named?: string,
): ServedModel {
  if (named !== undefined) return models.find(({ id }) => id === named) ?? { id: named };
  if (models.length > 0) return models[0];
  throw new RunError(
    `${endpoint.name}/v1/models lists no model. Check that the server has finished loading and ` +
      "that --server-url is right, or name the model with --model.",
  );
}

/** Asks a server how it counts tokens. Throws if it refuses the key, the model or the route. */
export async function learnSizing(
  endpoint: Endpoint,
  options: { style: RequestStyle; model: string; models: ServedModel[]; timeoutMs?: number },
  warn: Warn,
): Promise<Sizing> {
  const { style, model, models } = options;
  const route = DIALECTS[style.serverType].tokenize;
  const routeFailed = new Set<string>();
  let trouble = "its token counts are missing or do not follow the prompt";

  const tokenize = async (prompt: PromptField): Promise<number[] | undefined> => {
    const [kind] = Object.keys(prompt);
    const body = route?.body(prompt, model);
    if (!route || !body || routeFailed.has(kind)) return undefined;
    const json = jsonOf(await endpoint.ask(route.path, body).catch(() => undefined));
    const tokens = json?.tokens ?? json;
    if (Array.isArray(tokens) && tokens.length > 0) {
      return tokens.map((token) => token?.id ?? token);
    }
    routeFailed.add(kind);
  };

  const probe = async (prompt: PromptField): Promise<number | undefined> => {
    const path = completionPath(style.apiFormat);
    const probeStyle = { ...style, streaming: false, outputLength: "capped" } as const;
    const body = requestBody(probeStyle, { model, prompt, outputTokens: 1 });
    const request = endpoint.request(path, body, [[
      "x-request-id",
      `probe-${crypto.randomUUID()}`,
    ]]);
    const timeoutMs = Math.min(options.timeoutMs ?? Infinity, PROBE_TIMEOUT_MS);
    const response = await requestText(endpoint.client, request, { timeoutMs })
      .catch((error) => void (trouble = endpoint.quote(causeOf(error))));
    if (response === undefined) return undefined;
    checkKey(endpoint, response);
    const said = `HTTP ${response.status}: ${endpoint.quote(errorMessage(response.text))}`;
    if (response.status === 404) {
      const served = endpoint.quote(models.map(({ id }) => id).join(", "));
      throw new RunError(
        `${endpoint.name}${path} does not serve model "${model}" (${said}). ` +
          `Check --server-url, --api-format and --model${
            served && `; the server lists ${served}`
          }.`,
      );
    }
    if (response.status !== 200) trouble = said;
    return Number(jsonOf(response)?.usage?.prompt_tokens) || undefined;
  };

  const sizing = await measureSizing({ tokenize, probe }, style.apiFormat);
  if (sizing) return sizing;
  warn(
    `could not measure how ${endpoint.name} counts tokens (${trouble}). Prompts assume one token ` +
      "a word; --tokens-per-word sets another ratio.",
  );
  return assumedSizing();
}
