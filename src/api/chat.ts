// OpenAI's chat completions.
import { type Api, type Ask, toolsOf } from "./api.ts";
import { contentText, type ToolCall, type Turn } from "./conversation.ts";
import { countOf, fieldsOf, itemsOf, textOf } from "./json.ts";

function callOf(call: unknown): ToolCall {
  const { name, arguments: given, input } = fieldsOf(call);
  return { name: textOf(name), arguments: textOf(given ?? input) };
}

function turnOf(message: unknown): Turn {
  const { role, content, refusal, tool_calls, function_call } = fieldsOf(message);
  const calls = itemsOf(tool_calls).map(fieldsOf).map((call) => call.function ?? call.custom);
  return {
    role: textOf(role),
    text: contentText(content) + textOf(refusal),
    calls: (function_call ? [function_call] : calls).map(callOf),
  };
}

export const CHAT: Api = {
  route: "/chat/completions",
  usageIsOptional: true,
  read: (body): Ask => ({
    inputs: [{ turns: itemsOf(body.messages).map(turnOf) }],
    choices: countOf(body.n) ?? 1,
    limit: countOf(body.max_completion_tokens) ?? countOf(body.max_tokens),
    ...toolsOf(body),
  }),
};
