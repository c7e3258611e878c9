// Learns how a server counts our words, so that a text prompt can be given an exact length.
import type { ApiFormat, PromptField } from "./dialects.ts";
import { WORDS } from "./words.ts";

/** A prompt of w words and t earlier replies has `overhead + t × turn + w × tokensPerWord`. */
export interface Sizing {
  words: readonly string[];
  /** The words' token ids, where each is known to be one token. */
  ids?: number[];
  tokensPerWord: number;
  /** The start token, or the chat template around one message. */
  overheadTokens: number;
  /** The chat template around a reply and the next message. */
  turnTokens: number;
}

/** The ways to ask a server. Each gives undefined if the server has no answer. */
export interface TokenCounter {
  /** The tokens of a prompt from its tokenizer route, which costs it no inference. */
  tokenize(prompt: PromptField): Promise<number[] | undefined>;
  /** The length of a prompt from the usage of a one-token completion. */
  probe(prompt: PromptField): Promise<number | undefined>;
}

/** For a server that is not asked, or will not say. */
export function assumedSizing(tokensPerWord = 1): Sizing {
  return { words: WORDS, tokensPerWord, overheadTokens: 0, turnTokens: 0 };
}

/** With fewer words than this, unrelated prompts would often begin alike. */
const FEWEST_WORDS = 16;

/** Picks words that all cost the same number of tokens, so that no length is left to chance. */
async function chooseWords({ tokenize }: TokenCounter): Promise<Partial<Sizing>> {
  const lead = WORDS[0];
  const base = await tokenize({ prompt: lead });
  const all = base && await tokenize({ prompt: lead + WORDS.join("") });
  if (!base || !all) return {};
  if (all.length - base.length === WORDS.length) {
    // Tokens that close every prompt come after the words.
    let start = 0;
    while (start < base.length && base[start] === all[start]) start++;
    return { ids: all.slice(start, start + WORDS.length) };
  }
  const byCost = new Map<number, string[]>();
  for (const word of WORDS) {
    const tokens = await tokenize({ prompt: lead + word });
    if (!tokens) return {};
    byCost.set(tokens.length, [...byCost.get(tokens.length) ?? [], word]);
  }
  const costs = [...byCost.keys()].sort((a, b) => a - b);
  return { words: costs.map((cost) => byCost.get(cost)!).find((w) => w.length >= FEWEST_WORDS) };
}

/** A prompt in a format, from the texts of its turns. */
export function promptIn(format: ApiFormat, texts: readonly string[]): PromptField {
  if (format === "completions") return { prompt: texts.join("") };
  return {
    messages: texts.map((content, at) => ({ role: at % 2 ? "assistant" : "user", content })),
  };
}

/** Measures a server's tokenizer and chat template; undefined if it gives no usable counts. */
export async function measureSizing(
  counter: TokenCounter,
  format: ApiFormat,
): Promise<Sizing | undefined> {
  const { words = WORDS, ids } = await chooseWords(counter);
  const count = async (...texts: string[]): Promise<number> => {
    const prompt = promptIn(format, texts);
    return (await counter.tokenize(prompt))?.length ?? await counter.probe(prompt) ?? NaN;
  };
  const word = words[0];
  const short = await count(word);
  if (Number.isNaN(short)) return undefined;
  const tokensPerWord = (await count(word + words.join("")) - short) / words.length;
  // Four bytes are four tokens at most, and no tokenizer joins many unrelated words in one.
  if (!(tokensPerWord >= 0.25 && tokensPerWord <= 4)) return undefined;
  const turn = format === "completions"
    ? 0
    : await count(word, word, word) - short - 2 * tokensPerWord;
  return {
    words,
    ids,
    tokensPerWord,
    overheadTokens: short - tokensPerWord,
    turnTokens: turn || 0,
  };
}
