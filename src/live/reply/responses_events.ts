// Reads the events of OpenAI's Responses API.
import { outputCounts } from "./chat_events.ts";
import { type Delta, makeDelta, type ReplyEvent, type Usage } from "./event.ts";
import { countOf, itemsOf, type Json, textOf } from "./json.ts";

const LAST_EVENT = /^response\.(completed|incomplete|failed|cancelled|done)$/;

export function responsesEvent(event: Json): ReplyEvent {
  if (event.object === "response") return wholeResponse(event, textOf(event.status));
  const { type, response, item } = event;
  if (LAST_EVENT.test(type)) {
    // vLLM ends with `response.completed` whatever the status.
    const status = textOf(response?.status) || type.slice("response.".length);
    return { ...wholeResponse(response ?? {}, status), isLast: true };
  }
  const key = event.output_index ?? event.item_id ?? item?.id;
  if (type.endsWith(".delta")) {
    const text = textOf(event.delta);
    const delta = makeDelta({ isToken: true });
    if (type.includes("reasoning")) delta.reasoning = text;
    else if (type.includes("call")) delta.calls.push([key, { id: "", name: "", arguments: text }]);
    else if (type !== "response.audio.delta") delta.content = text;
    return { deltas: [delta] };
  }
  if (type === "response.output_item.added" && isCall(item)) {
    const call = { id: textOf(item.call_id), name: textOf(item.name), arguments: "" };
    return { deltas: [makeDelta({ calls: [[key, call]], isToken: true })] };
  }
  return { id: textOf(response?.id) };
}

function isCall(item: Json): boolean {
  return item?.type === "function_call" || item?.type === "custom_tool_call";
}

function wholeResponse(response: Json, status: string): ReplyEvent {
  if (status === "failed") {
    return { error: textOf(response.error?.message) || "the response failed" };
  }
  const whole = outputOf(itemsOf(response.output));
  const reasons: Record<string, string> = {
    completed: whole.calls.length > 0 ? "tool_calls" : "stop",
    incomplete: response.incomplete_details?.reason === "content_filter"
      ? "content_filter"
      : "length",
    cancelled: "abort",
  };
  whole.finishReason = textOf(reasons[status]);
  return { id: textOf(response.id), whole, usage: usageOf(response.usage) };
}

function outputOf(items: Json[]): Delta {
  const whole = makeDelta();
  const text = (parts: unknown): string =>
    itemsOf(parts).map((part) => textOf(part?.text) || textOf(part?.refusal)).join("");
  items.forEach((item, position) => {
    if (item?.type === "reasoning") whole.reasoning += text(item.content) || text(item.summary);
    else if (isCall(item)) {
      const call = { id: textOf(item.call_id), name: textOf(item.name) };
      whole.calls.push([position, { ...call, arguments: textOf(item.arguments ?? item.input) }]);
    } else whole.content += text(item?.content);
  });
  return whole;
}

function usageOf(usage: Json): Usage | undefined {
  if (!usage?.input_tokens && !usage?.output_tokens) return undefined;
  const promptTokens = countOf(usage.input_tokens) || undefined;
  return {
    promptTokens,
    cachedTokens: countOf(usage.input_tokens_details?.cached_tokens),
    ...outputCounts(
      countOf(usage.output_tokens),
      countOf(usage.output_tokens_details?.reasoning_tokens),
      (countOf(usage.total_tokens) ?? NaN) - (promptTokens ?? NaN),
    ),
  };
}
