// Anthropic's Messages API, read as vLLM turns it into a chat.
import { type Api, type Ask, toolsOf } from "./api.ts";
import { contentText, plainTurns, type ToolCall, type Turn } from "./conversation.ts";
import { countOf, fieldsOf, itemsOf, textOf } from "./json.ts";

/** A system block of Claude Code's that changes with every request. Servers take it out. */
const BILLING_BLOCK = "x-anthropic-billing-header";

function systemTurns(system: unknown): Turn[] {
  const isPrompt = (block: unknown): boolean =>
    !textOf(fieldsOf(block).text).startsWith(BILLING_BLOCK);
  return plainTurns("system", Array.isArray(system) ? system.filter(isPrompt) : system);
}

/** The results of tools come in a user's message, and are turns of their own. */
function turnsOf(message: unknown): Turn[] {
  const { role, content } = fieldsOf(message);
  if (role === "system") return systemTurns(content);
  const results: Turn[] = [];
  const calls: ToolCall[] = [];
  const parts: unknown[] = [];
  for (const part of itemsOf(content)) {
    const { type, name, input = {}, content: result } = fieldsOf(part);
    if (type === "tool_use") calls.push({ name: textOf(name), arguments: JSON.stringify(input) });
    else if (type === "tool_result") {
      results.push({ role: "tool", text: contentText(result), calls: [] });
    } else if (type !== "thinking" && type !== "redacted_thinking") parts.push(part);
  }
  if (results.length > 0 && parts.length + calls.length === 0) return results;
  return [...results, { role: textOf(role), text: textOf(content) || contentText(parts), calls }];
}

export const MESSAGES: Api = {
  route: "/messages",
  usageIsOptional: false,
  read: (body): Ask => ({
    inputs: [{ turns: systemTurns(body.system).concat(itemsOf(body.messages).flatMap(turnsOf)) }],
    choices: 1,
    limit: countOf(body.max_tokens),
    ...toolsOf(body),
  }),
};
