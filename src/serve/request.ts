// The bodies that the simulated server takes. Like vLLM, it ignores fields it does not know.
import * as v from "valibot";
import { type Fields, isObject } from "../api/json.ts";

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
const flag = v.nullish(v.boolean(), false);
export const positive = v.pipe(integer, v.minValue(1));
export const limit = v.nullish(positive);
export const content = v.union([v.string(), v.array(v.object({}))]);

/** A list with at least one `what`. */
export function listOf(item: v.GenericSchema, what: string): v.GenericSchema {
  return v.pipe(v.array(item), v.nonEmpty(`expected at least one ${what}`));
}

/** The fields that mean the same in every API. */
export const COMMON = v.object({
  model: v.nullish(v.string()),
  stream: flag,
  stream_options: v.nullish(v.object({ include_usage: flag, continuous_usage_stats: flag }), {}),
  priority: v.nullish(integer, 0),
  min_tokens: v.nullish(integer, 0),
  ignore_eos: flag,
  return_token_ids: flag,
  cache_salt: v.nullish(v.string(), ""),
});

export type CommonFields = v.InferOutput<typeof COMMON>;

/** Reads a body; throws a Refusal. */
export async function readBody(request: Request): Promise<Fields> {
  const json = await request.json().catch(() => undefined);
  if (isObject(json)) return json;
  throw new Refusal(400, `the body is not ${json === undefined ? "JSON" : "a JSON object"}`);
}

/** Checks a body; throws a Refusal. */
export function check<Schema extends v.GenericSchema>(
  schema: Schema,
  body: Fields,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, body, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  // The rest of the library's message quotes the value, which may be a prompt.
  const fault = issue.input === undefined
    ? "this field is required"
    : issue.message.replace(/ but received [^]*/, "");
  throw new Refusal(400, `${v.getDotPath(issue) ?? "the body"}: ${fault}`);
}
