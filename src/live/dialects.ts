// What each kind of server accepts in a request. Some refuse a field they do not know and others
// drop it in silence, so each is sent only its own.

export type ApiFormat = "completions" | "chat";

export interface Message {
  role: "user" | "assistant";
  content: string;
}

/** A prompt as the body's field that carries it. */
export type PromptField = { prompt: string | number[] } | { messages: Message[] };

type Fields = Record<string, unknown>;

interface Dialect {
  /** Fields that make the server generate exactly this many tokens. */
  forceLength?(tokens: number): Fields;
  /** The server's form of a vLLM priority, where lower goes first. */
  priority?(priority: number): number;
  /** Present if a prompt may be token ids: the fields that ask for the reply's ids in return. */
  tokenIds?: Fields;
  /** Its tokenizer route, and the body for a prompt if the route takes that kind. */
  tokenize?: { path: string; body(prompt: PromptField, model: string): Fields | undefined };
  /** Whether a completion stops at 16 tokens if `max_tokens` is missing, or even null. */
  needsLimit?: boolean;
}

const exactLength = (tokens: number): Fields => ({ ignore_eos: true, min_tokens: tokens });

const TABLE = {
  "vllm": {
    forceLength: exactLength,
    priority: (priority): number => priority,
    tokenIds: { return_token_ids: true },
    tokenize: { path: "/tokenize", body: (prompt, model): Fields => ({ model, ...prompt }) },
    needsLimit: true,
  },
  "sglang": {
    forceLength: exactLength,
    priority: (priority): number => 0 - priority,
    tokenIds: {},
    tokenize: { path: "/v1/tokenize", body: (prompt, model): Fields => ({ model, ...prompt }) },
    needsLimit: true,
  },
  "llama.cpp": {
    forceLength: (): Fields => ({ ignore_eos: true }),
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
  "openai": { tokenIds: {}, needsLimit: true },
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

/** The route that completes prompts of a format. */
export function completionPath(format: ApiFormat): string {
  return format === "chat" ? "/v1/chat/completions" : "/v1/completions";
}

/** The JSON body of a request. */
export function requestBody(style: RequestStyle, content: RequestContent): string {
  const dialect = DIALECTS[style.serverType];
  const { model, prompt, outputTokens, priority } = content;
  const body: Fields = { model, ...prompt, stream: style.streaming };
  if (style.streaming) body.stream_options = { include_usage: true };
  if (style.outputLength !== "free") body.max_tokens = outputTokens;
  else if (style.apiFormat === "completions" && dialect.needsLimit) {
    body.max_tokens = content.roomTokens ?? ASSUMED_ROOM_TOKENS;
  }
  if (style.outputLength === "exact") Object.assign(body, dialect.forceLength?.(outputTokens));
  if (priority !== undefined) body.priority = dialect.priority?.(priority);
  if ("prompt" in prompt && Array.isArray(prompt.prompt)) Object.assign(body, dialect.tokenIds);
  Object.assign(body, content.fields);
  for (const [name, value] of Object.entries(style.extraBody ?? {})) {
    body[name] = value ?? undefined;
  }
  return JSON.stringify(body);
}
