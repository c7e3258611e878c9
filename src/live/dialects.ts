// What each kind of server accepts in a request. Some refuse a field they do not know and others
// drop it in silence, so each is sent only its own.

/** Each API by the name that `--api-format` takes, with its route under a base URL. */
export const API_ROUTES = {
  chat: "/chat/completions",
  completions: "/completions",
  responses: "/responses",
  messages: "/messages",
} as const;

export type ApiFormat = keyof typeof API_ROUTES;

export interface Message {
  role: "user" | "assistant";
  content: string;
}

/** A prompt as the field that carries it. The Responses API calls its messages `input`. */
export type PromptField = { prompt: string | number[] } | { messages: Message[] };

type Fields = Record<string, unknown>;

interface Dialect {
  /** Fields that make the server generate exactly this many tokens. */
  forceLength?(tokens: number): Fields;
  /** The same for the Responses API. No server has any for the Messages API. */
  forceResponse?: Fields;
  /** The server's form of a vLLM priority, where lower goes first. */
  priority?(priority: number): number;
  /** Present if a prompt may be token ids: the fields that ask for the reply's ids in return. */
  tokenIds?: Fields;
  /** Its tokenizer route, and the body for a prompt if the route takes that kind. */
  tokenize?: { path: string; body(prompt: PromptField, model: string): Fields | undefined };
  /** Whether a completion stops at 16 tokens if `max_tokens` is missing, or even null. */
  needsLimit?: boolean;
  /** The chat API's field for a reply's limit, if not `max_tokens`. */
  chatLimit?: string;
  /** The lowest limit that its Responses API takes. */
  leastResponseTokens?: number;
}

const exactLength = (tokens: number): Fields => ({ ignore_eos: true, min_tokens: tokens });

const TABLE = {
  "vllm": {
    forceLength: exactLength,
    forceResponse: { ignore_eos: true },
    priority: (priority): number => priority,
    tokenIds: { return_token_ids: true },
    tokenize: { path: "/tokenize", body: (prompt, model): Fields => ({ model, ...prompt }) },
    needsLimit: true,
  },
  "sglang": {
    forceLength: exactLength,
    priority: (priority): number => 0 - priority,
    tokenIds: { return_token_ids: true },
    tokenize: { path: "/v1/tokenize", body: (prompt, model): Fields => ({ model, ...prompt }) },
    needsLimit: true,
  },
  "llama.cpp": {
    forceLength: (): Fields => ({ ignore_eos: true }),
    forceResponse: { ignore_eos: true },
    tokenIds: {},
    tokenize: {
      path: "/tokenize",
      body: (field): Fields | undefined =>
        "prompt" in field ? { content: field.prompt, add_special: true } : undefined,
    },
  },
  "tgi": {
    tokenize: {
      path: "/tokenize",
      body: (field): Fields | undefined => "prompt" in field ? { inputs: field.prompt } : undefined,
    },
  },
  "ollama": {},
  "tensorrt-llm": { forceLength: exactLength, tokenIds: {} },
  "openai": {
    tokenIds: {},
    needsLimit: true,
    chatLimit: "max_completion_tokens",
    leastResponseTokens: 16,
  },
} satisfies Record<string, Dialect>;

export type ServerType = keyof typeof TABLE;

/** Each kind of server, by the name that `--server-type` takes. */
export const DIALECTS: Record<ServerType, Dialect> = TABLE;

/** How every request of a run is written. */
export interface RequestStyle {
  serverType: ServerType;
  apiFormat: ApiFormat;
  /** Undefined leaves it to each row of the trace. */
  streaming?: boolean;
  /** `exact` forces the length where the server allows; `capped` only limits it; `free` neither. */
  outputLength: "exact" | "capped" | "free";
  /** Merged into each body last. A null removes a field. */
  extraBody?: Fields;
}

/** What differs from one request to the next. */
export interface RequestContent {
  model: string;
  prompt: PromptField;
  outputTokens: number;
  /** What is left of the server's context after the prompt, if that is known. */
  roomTokens?: number;
  priority?: number;
  /** Further fields, such as the session's id. */
  fields?: Fields;
}

const ASSUMED_ROOM_TOKENS = 4096;

/** The fields that make a server generate exactly so many tokens; undefined if it has none. */
export function forcingFields(
  { serverType, apiFormat }: RequestStyle,
  tokens: number,
): Fields | undefined {
  const { forceLength, forceResponse } = DIALECTS[serverType];
  if (apiFormat === "messages") return undefined;
  return apiFormat === "responses" ? forceResponse : forceLength?.(tokens);
}

function promptFields(
  { apiFormat, streaming, serverType }: RequestStyle,
  field: PromptField,
): Fields {
  // Left to itself, the Responses API keeps every reply.
  if (apiFormat === "responses" && "messages" in field) {
    return { input: field.messages, store: false, stream: streaming };
  }
  const hasIds = "prompt" in field && Array.isArray(field.prompt);
  return {
    ...field,
    stream: streaming,
    ...(streaming && apiFormat !== "messages" && { stream_options: { include_usage: true } }),
    ...(hasIds && DIALECTS[serverType].tokenIds),
  };
}

function limitFields(style: RequestStyle, { outputTokens, roomTokens }: RequestContent): Fields {
  const { apiFormat, outputLength } = style;
  const { needsLimit, chatLimit = "max_tokens", leastResponseTokens = 0 } =
    DIALECTS[style.serverType];
  if (outputLength === "free") {
    const isNeeded = apiFormat === "messages" || (apiFormat === "completions" && needsLimit);
    return isNeeded ? { max_tokens: roomTokens ?? ASSUMED_ROOM_TOKENS } : {};
  }
  const limit = apiFormat === "responses"
    ? { max_output_tokens: Math.max(outputTokens, leastResponseTokens) }
    : { [apiFormat === "chat" ? chatLimit : "max_tokens"]: outputTokens };
  return outputLength === "exact" ? { ...limit, ...forcingFields(style, outputTokens) } : limit;
}

/** The JSON body of a request. */
export function requestBody(style: RequestStyle, content: RequestContent): string {
  const { model, prompt, priority, fields } = content;
  const body: Fields = { model, ...promptFields(style, prompt), ...limitFields(style, content) };
  if (priority !== undefined && style.apiFormat !== "messages") {
    body.priority = DIALECTS[style.serverType].priority?.(priority);
  }
  Object.assign(body, fields);
  for (const [name, value] of Object.entries(style.extraBody ?? {})) {
    body[name] = value ?? undefined;
  }
  return JSON.stringify(body);
}
