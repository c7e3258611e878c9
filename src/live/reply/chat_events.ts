// Reads the events of the Completions and Chat Completions APIs.
import { type Delta, makeDelta, type ReplyEvent, type Usage } from "./event.ts";
import { countOf, itemsOf, type Json, textOf } from "./json.ts";

export function chatEvent(event: Json): ReplyEvent {
  const choices = itemsOf(event.choices).filter(Boolean);
  // Groq and Moonshot have places of their own for it.
  let usage = usageOf(event.usage ?? event.x_groq?.usage ?? choices[0]?.usage);
  const cachedTokens = countOf(event.timings?.cache_n);
  if (cachedTokens !== undefined) {
    usage = { ...usage, cachedTokens: usage?.cachedTokens ?? cachedTokens };
  }
  return { id: textOf(event.id), deltas: choices.map(deltaOf), usage };
}

function deltaOf(choice: Json, position: number): Delta {
  const part = choice.delta ?? choice.message;
  const delta = makeDelta();
  delta.index = countOf(choice.index) ?? position;
  delta.finishReason = textOf(choice.finish_reason);
  if (part) readMessage(part, delta);
  else delta.content = textOf(choice.text);
  if (itemsOf(choice.token_ids).length > 0) {
    delta.tokenIds = choice.token_ids;
    delta.isToken = true;
  }
  // A token may decode to nothing. The event that opens a chat looks the same but for its role,
  // which some servers repeat on every event.
  const text = part ? part.content ?? part.reasoning ?? part.reasoning_content : choice.text;
  if (text === "" && delta.finishReason === "") delta.isToken ||= part?.role ? "later" : true;
  return delta;
}

function readMessage(message: Json, delta: Delta): void {
  delta.content = textOf(message.content) + textOf(message.refusal) +
    textOf(message.audio?.transcript);
  const details = itemsOf(message.reasoning_details);
  // Gateways give the same reasoning under several names.
  delta.reasoning = textOf(message.reasoning) || textOf(message.reasoning_content) ||
    textOf(message.reasoning_text) || partsText(details) || partsText(message.thinking_blocks);
  const parts = itemsOf(message.content);
  for (const part of parts) {
    if (/^(thinking|reasoning)/.test(textOf(part?.type))) delta.reasoning += partsText([part]);
    else delta.content += partsText([part]);
  }
  const calls = message.function_call
    ? [{ function: message.function_call }]
    : itemsOf(message.tool_calls);
  calls.forEach((entry, position) => {
    const call = entry?.function ?? entry?.custom;
    const piece = {
      id: textOf(entry?.id),
      name: textOf(call?.name),
      arguments: textOf(call?.arguments ?? call?.input),
    };
    delta.calls.push([entry?.index ?? position, piece]);
  });
  delta.isToken = calls.length + details.length > 0 || Boolean(message.audio?.data);
}

/** Mistral nests a list of parts in a `thinking` part. */
function partsText(parts: unknown, isNested = false): string {
  return itemsOf(parts).map((part) =>
    textOf(part) || textOf(part?.text) || textOf(part?.refusal) || textOf(part?.summary) ||
    textOf(part?.thinking) || (isNested ? "" : partsText(part?.thinking, true))
  ).join("");
}

function usageOf(usage: Json): Usage | undefined {
  // Ollama puts all-zero usage on every event but the last.
  if (!usage?.prompt_tokens && !usage?.completion_tokens) return undefined;
  const promptTokens = countOf(usage.prompt_tokens) || undefined;
  const cachedTokens = countOf(
    usage.prompt_tokens_details?.cached_tokens ?? usage.prompt_cache_hit_tokens ??
      usage.cached_tokens ?? usage.cache_read_input_tokens,
  );
  const output = outputCounts(
    countOf(usage.completion_tokens),
    countOf(usage.completion_tokens_details?.reasoning_tokens ?? usage.reasoning_tokens),
    (countOf(usage.total_tokens) ?? NaN) - (promptTokens ?? NaN),
    (cachedTokens ?? 0) + (countOf(usage.cache_creation_input_tokens) ?? 0),
  );
  return { promptTokens, cachedTokens, ...output };
}

/**
 * OpenAI counts reasoning within the output. xAI counts it beside, and Gemini only in the total.
 * @param unprompted The total less the prompt, or NaN.
 * @param cached Tokens of the prompt, which a gateway may have added to the total a second time.
 */
export function outputCounts(
  output: number | undefined,
  reasoning: number | undefined,
  unprompted: number,
  cached = 0,
): Usage {
  const excess = unprompted - (output ?? 0);
  if (reasoning) {
    const isBeside = excess === reasoning || reasoning > (output ?? 0);
    return { outputTokens: (output ?? 0) + (isBeside ? reasoning : 0), reasoningTokens: reasoning };
  }
  return reasoning === undefined && excess > 0 && excess !== cached
    ? { outputTokens: unprompted, reasoningTokens: excess }
    : { outputTokens: output };
}
