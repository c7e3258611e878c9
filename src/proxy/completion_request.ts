// Reads what the proxy needs from a completion request, and prepares the body to forward.
import { Buffer, isUtf8 } from "node:buffer";
import { InputError } from "../errors.ts";
import { type Edit, editMembers } from "./json_edit.ts";
import { fieldsOf, type Prompt, promptOf, textOf } from "./prompt.ts";

/** Names go into the trace and stay in memory, so their length is bounded. */
const MAX_NAME_CHARACTERS = 256;

/** A chat or completion request. */
export interface CompletionRequest {
  /** What to forward. */
  body: Uint8Array;
  /** The `program_id` that the body had. */
  name: string | undefined;
  prompt: Prompt;
  model: string;
  streaming: boolean;
  /** The proxy asked for usage and the client did not. */
  hideUsage: boolean;
}

/** A body's text and members; undefined unless it is a JSON object. */
export function parseObject(
  bytes: Uint8Array,
): { text: string; fields: Record<string, unknown> } | undefined {
  if (!isUtf8(bytes)) return undefined;
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  try {
    const fields = JSON.parse(text);
    return isObject(fields) ? { text, fields } : undefined;
  } catch {
    return undefined;
  }
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A session's name from what the client gave; undefined if it gave none. */
export function nameOf(value: unknown, source = "program_id"): string | undefined {
  if (value === undefined || value === null || value === "") return undefined;
  const name = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof name === "string" && name.length <= MAX_NAME_CHARACTERS) return name;
  throw new InputError(`${source} must be a string of at most ${MAX_NAME_CHARACTERS} characters`);
}

const remove: Edit = () => undefined;

/** Undefined for a body that is no JSON object, which is the backend's to refuse. */
export function readCompletionRequest(
  bytes: Uint8Array,
  askUsage: boolean,
): CompletionRequest | undefined {
  const parsed = parseObject(bytes);
  if (!parsed) return undefined;
  const { text, fields } = parsed;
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
  const hideUsage = askUsage && streaming && isObject(options) && !fieldsOf(options).include_usage;
  if (hideUsage) {
    const inner = new Map([["include_usage", () => "true"]]);
    edits.set("stream_options", (old) => editMembers(fields.stream_options ? old! : "{}", inner));
  }
  return {
    body: edits.size > 0 ? Buffer.from(editMembers(text, edits)) : bytes,
    name: nameOf(fields.program_id ?? extra.program_id),
    prompt: promptOf(fields),
    model: textOf(fields.model).slice(0, MAX_NAME_CHARACTERS),
    streaming,
    hideUsage,
  };
}
