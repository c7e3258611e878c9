// OpenAI's text completions.
import type { Api, Ask, Input } from "./api.ts";
import { standIn } from "./conversation.ts";
import { countOf, itemsOf, textOf } from "./json.ts";

/** The limit of a request that does not mention one. */
const DEFAULT_LIMIT = 16;

function isIds(value: unknown): value is number[] {
  return Array.isArray(value) && value.length > 0 && value.every(Number.isSafeInteger);
}

function inputOf(prompt: unknown): Input {
  return isIds(prompt) ? { ids: prompt } : { text: textOf(prompt) };
}

export const COMPLETIONS: Api = {
  route: "/completions",
  usageIsOptional: true,
  read({ prompt, prompt_embeds, n, max_tokens, max_completion_tokens }): Ask {
    const embedded = [prompt_embeds ?? []].flat().map(standIn);
    const batch = isIds(prompt) ? [] : [...embedded, ...itemsOf(prompt)];
    return {
      inputs: batch.length > 0 ? batch.map(inputOf) : [inputOf(prompt)],
      choices: countOf(n) ?? 1,
      limit: max_tokens === undefined
        ? countOf(max_completion_tokens) ?? DEFAULT_LIMIT
        : countOf(max_tokens),
      tools: "",
    };
  },
};
