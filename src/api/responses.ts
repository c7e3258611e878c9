// OpenAI's Responses API. A conversation is a list of items, of which the server may hold the start.
import { type Api, type Ask, toolsOf } from "./api.ts";
import { contentText, plainTurns, standIn, type Turn } from "./conversation.ts";
import { countOf, type Fields, fieldsOf, itemsOf, textOf } from "./json.ts";

function turnOf(item: Fields): Turn {
  const type = textOf(item.type);
  if (item.role) return { role: textOf(item.role), text: contentText(item.content), calls: [] };
  if (type === "function_call" || type === "custom_tool_call") {
    const call = { name: textOf(item.name), arguments: textOf(item.arguments ?? item.input) };
    return { role: "assistant", text: "", calls: [call] };
  }
  if (type.endsWith("_output")) {
    return { role: "tool", text: contentText(item.output) || standIn(item), calls: [] };
  }
  return { role: "assistant", text: standIn(item), calls: [] };
}

/** A reply's text and each of its calls are items of their own, but make one turn. */
function turnsOf(input: unknown): Turn[] {
  if (typeof input === "string") return plainTurns("user", input);
  const turns: Turn[] = [];
  for (const item of itemsOf(input).map(fieldsOf)) {
    if (item.type === "reasoning") continue;
    const turn = turnOf(item);
    const last = turns.at(-1);
    if (last?.role !== "assistant" || turn.role !== "assistant") turns.push(turn);
    else Object.assign(last, { text: last.text + turn.text, calls: last.calls.concat(turn.calls) });
  }
  return turns;
}

export const RESPONSES: Api = {
  route: "/responses",
  usageIsOptional: false,
  read(body): Ask {
    const conversation = textOf(fieldsOf(body.conversation).id ?? body.conversation);
    const id = textOf(body.previous_response_id) || conversation;
    return {
      inputs: [{ turns: turnsOf(body.input) }],
      choices: 1,
      limit: countOf(body.max_output_tokens),
      ...toolsOf(body),
      stored: id === "" ? undefined : { id, moves: id === conversation },
      isKept: body.store !== false,
      // `prompt` names a template that the server keeps.
      instructions: (body.prompt ? standIn(body.prompt) : "") + contentText(body.instructions),
      detached: body.background === true && body.stream !== true,
    };
  },
};
