// The bodies that the simulated server takes. Like vLLM, it ignores fields it does not know.
import * as v from "valibot";
import { encodeChat, encodePrompt } from "./tokenizer.ts";

/** A request that the server refuses, with the status it gets. */
export class Refusal extends Error {
  override readonly name = "Refusal";
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const integer = v.pipe(v.number(), v.safeInteger());
const limit = v.nullish(v.pipe(integer, v.minValue(1)));
const flag = v.nullish(v.boolean(), false);
const tokenIds = v.custom<number[]>(
  (value) => Array.isArray(value) && value.length > 0 && value.every(Number.isSafeInteger),
);
const onePrompt = v.union([v.string(), tokenIds]);
const parts = v.array(v.object({ text: v.optional(v.string(), "") }));

const SCHEMA = v.object({
  model: v.nullish(v.string()),
  prompt: v.optional(v.union(
    [onePrompt, v.pipe(v.strictTuple([onePrompt]), v.transform(([prompt]) => prompt))],
    "expected one prompt, as text or token ids",
  )),
  messages: v.optional(v.pipe(
    v.array(v.object({
      role: v.string(),
      content: v.nullish(v.union([v.string(), parts]), ""),
      tool_calls: v.optional(v.unknown()),
    })),
    v.nonEmpty("expected at least one message"),
  )),
  max_tokens: limit,
  max_completion_tokens: limit,
  n: v.nullish(v.literal(1, "only one choice is simulated")),
  stream: flag,
  stream_options: v.nullish(v.object({ include_usage: flag, continuous_usage_stats: flag }), {}),
  priority: v.nullish(integer, 0),
  return_token_ids: flag,
  cache_salt: v.nullish(v.string(), ""),
});

export type RequestBody = v.InferOutput<typeof SCHEMA>;

/** Reads and checks a body; throws a Refusal. */
export async function readBody(request: Request): Promise<RequestBody> {
  const json = await request.json().catch(() => {
    throw new Refusal(400, "the body is not JSON");
  });
  const result = v.safeParse(SCHEMA, json, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  // The rest of the library's message quotes the value, which may be a prompt.
  const fault = issue.message.replace(/ but received [^]*/, "");
  throw new Refusal(400, `${v.getDotPath(issue) ?? "the body"}: ${fault}`);
}

/** The tokens of a body's conversation or prompt. */
export function promptTokens({ prompt, messages }: RequestBody, chat: boolean): number[] {
  if (chat && messages) {
    return encodeChat(messages.map(({ role, content, tool_calls }) => ({
      role,
      text: (typeof content === "string" ? content : content.map(({ text }) => text).join("")) +
        (tool_calls ? JSON.stringify(tool_calls) : ""),
    })));
  }
  if (chat || prompt === undefined) {
    throw new Refusal(400, `${chat ? "messages" : "prompt"}: this field is required`);
  }
  return typeof prompt === "string" ? encodePrompt(prompt) : prompt;
}
