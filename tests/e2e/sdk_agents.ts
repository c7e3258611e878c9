// A chat of three turns in each API, as an application writes it with the official clients. The
// first reply must call a tool, and the second is not streamed.
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

const [QUESTION, RESULT, FOLLOW_UP] = ["Is it warm in Oslo?", "It is 12 degrees.", "And so?"];
const NAME = "weather";
const SCHEMA = {
  type: "object",
  properties: { warm: { type: "boolean" } },
  required: ["warm"],
  additionalProperties: false,
};
const LIMIT = 40;
const ACCESS = { apiKey: "none", maxRetries: 0 };
const user = (content) => ({ role: "user", content });

async function chat({ url, model, system }) {
  const api = new OpenAI({ baseURL: `${url}/v1`, ...ACCESS }).chat.completions;
  const messages = [{ role: "system", content: system }, user(QUESTION)];
  const tools = [{ type: "function", function: { name: NAME, parameters: SCHEMA } }];
  const body = { model, messages, tools, max_tokens: LIMIT, tool_choice: "auto" };
  const tool_choice = { type: "function", function: { name: NAME } };
  const call = await api.stream({ ...body, tool_choice }).finalMessage();
  messages.push(call, { role: "tool", tool_call_id: call.tool_calls[0].id, content: RESULT });
  messages.push((await api.create(body)).choices[0].message, user(FOLLOW_UP));
  await api.stream(body).done();
}

async function responses({ url, model, system }, stored) {
  const api = new OpenAI({ baseURL: `${url}/v1`, ...ACCESS }).responses;
  const tools = [{ type: "function", name: NAME, parameters: SCHEMA }];
  const body = { model, instructions: system, tools, max_output_tokens: LIMIT, store: stored };
  const history = [];
  let last;
  for (const turn of [0, 1, 2]) {
    const said = turn === 1
      ? { type: "function_call_output", call_id: last.output[0].call_id, output: RESULT }
      : user(turn === 0 ? QUESTION : FOLLOW_UP);
    history.push(...last?.output ?? [], said);
    const asked = {
      ...body,
      tool_choice: turn === 0 ? { type: "function", name: NAME } : "auto",
      ...stored ? { input: [said], previous_response_id: last?.id } : { input: history },
    };
    last = await (turn === 1 ? api.create(asked) : api.stream(asked).finalResponse());
  }
}

async function messages({ url, model, system }) {
  const api = new Anthropic({ baseURL: url, ...ACCESS }).messages;
  const messages = [user(QUESTION)];
  const tools = [{ name: NAME, input_schema: SCHEMA }];
  const body = { model, system, messages, tools, max_tokens: LIMIT, tool_choice: { type: "auto" } };
  const { content } = await api.stream({ ...body, tool_choice: { type: "tool", name: NAME } })
    .finalMessage();
  messages.push({ role: "assistant", content });
  messages.push(user([{ type: "tool_result", tool_use_id: content[0].id, content: RESULT }]));
  messages.push({ role: "assistant", content: (await api.create(body)).content }, user(FOLLOW_UP));
  await api.stream(body).done();
}

export const AGENTS = {
  chat,
  responses: (options) => responses(options, false),
  stored: (options) => responses(options, true),
  messages,
};
