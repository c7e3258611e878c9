// Reads what the proxy needs from a completion request, and prepares the body to forward.
import { Buffer, isUtf8 } from "node:buffer";
import { hash } from "node:crypto";
import type { Api } from "../api/api.ts";
import { type Fields, fieldsOf, isObject, parseJson, textOf } from "../api/json.ts";
import { InputError } from "../errors.ts";
import { type Edit, editMembers } from "./json_edit.ts";
import { type Prompt, promptsOf } from "./prompt.ts";

/** Names go into the trace and stay in memory, so their length is bounded. */
const MAX_NAME_CHARACTERS = 256;
/** A request's rows are all made at once, and the reader follows no more choices than this. */
const MAX_ROWS = 4096;

/** A request to generate, in any API. */
export interface CompletionRequest {
  /** What to forward. */
  body: Uint8Array;
  /** The `program_id` that the body had. */
  name: string | undefined;
  /** Its `prompt_cache_key`, which names its session if nothing else does. */
  cacheKey: string | undefined;
  prompts: Prompt[];
  /** Replies to each prompt. */
  choices: number;
  limit: number | undefined;
  model: string;
  streaming: boolean;
  /** Whether the backend keeps the reply under its id. */
  isKept: boolean;
  /** The proxy asked for usage and the client did not. */
  hideUsage: boolean;
}

/** A request that can be forwarded but not recorded. */
export interface Unrecordable {
  body: Uint8Array;
  /** What such requests are, as the count of omissions words it. */
  kind: string;
}

/** A body's text and members; undefined unless it is a JSON object. */
export function parseObject(bytes: Uint8Array): { text: string; fields: Fields } | undefined {
  if (!isUtf8(bytes)) return undefined;
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  const fields = parseJson(text);
  return isObject(fields) ? { text, fields } : undefined;
}

/** A session's name from what the client gave; undefined if it gave none. */
export function nameOf(value: unknown, source = "program_id"): string | undefined {
  if (value === undefined || value === null || value === "") return undefined;
  const name = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof name === "string" && name.length <= MAX_NAME_CHARACTERS) return name;
  throw new InputError(`${source} must be a string of at most ${MAX_NAME_CHARACTERS} characters`);
}

const remove: Edit = () => undefined;

/** The key is meant for the server, so one too long for a name is shortened and not refused. */
function cacheKeyOf({ prompt_cache_key }: Fields): string | undefined {
  const key = textOf(prompt_cache_key);
  return key.length > MAX_NAME_CHARACTERS ? hash("sha256", key) : key || undefined;
}

/** Reads a body. One that is malformed is the backend's to refuse. */
export function readCompletionRequest(
  api: Api,
  bytes: Uint8Array,
  askUsage: boolean,
): CompletionRequest | Unrecordable {
  const parsed = parseObject(bytes);
  if (!parsed) return { body: bytes, kind: "whose body is not plain JSON" };
  const { text, fields } = parsed;
  const ask = api.read(fields);
  const kind = ask.detached
    ? "that run in the background"
    : ask.inputs.length * ask.choices > MAX_ROWS && `for over ${MAX_ROWS} replies`;
  const extra = fieldsOf(fields.extra_body);
  const edits = new Map<string, Edit>();
  if ("program_id" in fields) edits.set("program_id", remove);
  if ("program_id" in extra) {
    // Some servers refuse a member that they do not know, even an empty one.
    const alone = Object.keys(extra).length === 1;
    const inner = new Map([["program_id", remove]]);
    edits.set("extra_body", alone ? remove : (old) => editMembers(old!, inner));
  }
  const streaming = fields.stream === true;
  const options = fields.stream_options ?? {};
  const hideUsage = askUsage && api.usageIsOptional && !kind && streaming && isObject(options) &&
    !fieldsOf(options).include_usage;
  if (hideUsage) {
    const inner = new Map([["include_usage", () => "true"]]);
    edits.set("stream_options", (old) => editMembers(fields.stream_options ? old! : "{}", inner));
  }
  const body = edits.size > 0 ? Buffer.from(editMembers(text, edits)) : bytes;
  if (kind) return { body, kind };
  return {
    body,
    name: nameOf(fields.program_id ?? extra.program_id),
    cacheKey: cacheKeyOf(fields),
    prompts: promptsOf(ask, fields),
    choices: ask.choices,
    limit: ask.limit,
    model: textOf(fields.model).slice(0, MAX_NAME_CHARACTERS),
    streaming,
    isKept: ask.isKept === true,
    hideUsage,
  };
}
