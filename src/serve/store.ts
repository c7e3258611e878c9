// The conversations that a later request may continue by a reply's id. They stay in memory only.
import type { Ask, Input } from "../api/api.ts";
import { plainTurns, type Turn } from "../api/conversation.ts";
import { AgeOrder } from "../routing/age_order.ts";
import { Refusal } from "./request.ts";

const MAX_CHARACTERS = 64 << 20;
/** What an entry counts for besides its text. */
const ENTRY_CHARACTERS = 512;

interface Entry {
  readonly id: string;
  readonly turns: readonly Turn[];
  /** Of the turns that it added; the rest it shares with the entry that it continues. */
  readonly characters: number;
}

/** Keeps the latest conversations. */
export class ReplyStore {
  readonly #entries = new Map<string, Entry>();
  readonly #order = new AgeOrder<Entry>();
  #characters = 0;

  /** A request's prompts in full. Throws a Refusal if it continues a reply that is not kept. */
  inputsOf(ask: Ask): Input[] {
    if (ask.stored && !this.#entries.has(ask.stored.id)) {
      throw new Refusal(404, "previous_response_id: no response with this id is stored");
    }
    const before = [...plainTurns("system", ask.instructions), ...this.#earlier(ask)];
    return ask.inputs.map((input) =>
      "turns" in input ? { turns: before.concat(input.turns) } : input
    );
  }

  /** Keeps a request's conversation and its reply under `id`. Instructions do not carry over. */
  add(id: string, ask: Ask, reply: Turn): void {
    const added = ask.inputs.flatMap((input) => "turns" in input ? input.turns : []).concat(reply);
    const characters = added.flatMap(({ text, calls }) => [text, ...calls.map((c) => c.arguments)])
      .reduce((sum, { length }) => sum + length, ENTRY_CHARACTERS);
    const entry = { id, turns: this.#earlier(ask).concat(added), characters };
    this.#entries.set(id, entry);
    this.#order.add(entry);
    this.#characters += characters;
    while (this.#characters > MAX_CHARACTERS) this.#drop(this.#order.oldest!);
  }

  #earlier({ stored }: Ask): readonly Turn[] {
    return (stored && this.#entries.get(stored.id)?.turns) ?? [];
  }

  #drop(entry: Entry): void {
    if (this.#entries.get(entry.id) === entry) this.#entries.delete(entry.id);
    this.#order.delete(entry);
    this.#characters -= entry.characters;
  }
}
