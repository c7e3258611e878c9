// Reads the events of Anthropic's Messages API.
import { type Delta, makeDelta, type ReplyEvent, type Usage } from "./event.ts";
import { countOf, itemsOf, type Json, textOf } from "./json.ts";

const FINISH_REASONS = new Map([
  ["end_turn", "stop"],
  ["stop_sequence", "stop"],
  ["max_tokens", "length"],
  ["model_context_window_exceeded", "length"],
  ["tool_use", "tool_calls"],
]);

/** @param known The counts so far, since a later event may give only some of the prompt's. */
export function messagesEvent(event: Json, known: Usage): ReplyEvent {
  const delta = makeDelta();
  switch (event.type) {
    case "message":
      itemsOf(event.content).forEach((block, at) => addBlock(delta, block, at, true));
      delta.finishReason = finishReasonOf(event);
      return { id: textOf(event.id), whole: delta, usage: usageOf(event.usage, known) };
    case "message_start": {
      // Its output count is a placeholder.
      const usage = { ...usageOf(event.message?.usage, known), outputTokens: undefined };
      return { id: textOf(event.message?.id), usage };
    }
    case "content_block_start":
      addBlock(delta, event.content_block, event.index, false);
      return { deltas: [delta] };
    case "content_block_delta": {
      const { text, thinking, partial_json: json } = event.delta ?? {};
      delta.content = textOf(text);
      delta.reasoning = textOf(thinking);
      if (textOf(json)) delta.calls.push([event.index, { id: "", name: "", arguments: json }]);
      delta.isToken = text === "" || thinking === "";
      return { deltas: [delta] };
    }
    case "message_delta":
      delta.finishReason = finishReasonOf(event.delta);
      return { deltas: [delta], usage: usageOf(event.usage, known) };
    default:
      return { isLast: event.type === "message_stop" };
  }
}

function finishReasonOf(message: Json): string {
  const reason = textOf(message?.stop_reason);
  return FINISH_REASONS.get(reason) ?? reason;
}

function addBlock(delta: Delta, block: Json, key: unknown, isWhole: boolean): void {
  delta.content += textOf(block?.text);
  delta.reasoning += textOf(block?.thinking);
  delta.isToken ||= block?.type === "redacted_thinking";
  if (!textOf(block?.type).endsWith("tool_use")) return;
  // In a stream the block opens with an empty input, and the real one follows in pieces.
  const input = JSON.stringify(block.input ?? {});
  const call = { id: textOf(block.id), name: textOf(block.name) };
  delta.calls.push([key, { ...call, arguments: isWhole || input !== "{}" ? input : "" }]);
}

/** `input_tokens` leaves out what was read from the cache and what was written to it. */
function usageOf(usage: Json, known: Usage): Usage {
  const outputTokens = countOf(usage?.output_tokens);
  const reasoningTokens = countOf(usage?.output_tokens_details?.thinking_tokens);
  const [fresh, read, written] = ["input", "cache_read_input", "cache_creation_input"]
    .map((name) => countOf(usage?.[`${name}_tokens`]));
  const sum = (fresh ?? 0) + (read ?? 0) + (written ?? 0);
  if (sum === 0) return { outputTokens: outputTokens || undefined, reasoningTokens };
  const promptTokens = Math.max(sum, known.promptTokens ?? 0);
  return { promptTokens, cachedTokens: read, outputTokens, reasoningTokens };
}
