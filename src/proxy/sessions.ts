// Works out which session a request belongs to, what it waited for and what it inherits.
import { hash } from "node:crypto";
import type { ToolCall } from "../api/conversation.ts";
import { AgeOrder } from "../routing/age_order.ts";
import type { Home } from "../routing/program_scheduler.ts";
import { LIMITS } from "../trace/limits.ts";
import { type Mark, type Place, PrefixIndex } from "./prefix_index.ts";
import { type Prompt, REPLY_START, turnText } from "./prompt.ts";
import { SessionIds } from "./session_ids.ts";

/** Ways to continue a round that are remembered, over all sessions. The oldest go first. */
const MAX_ENDINGS = 200_000;
const MAX_PARENTS = 64;

/** How long and how many sessions without an open request are remembered. */
export interface SessionLimits {
  idleTimeoutUs: number;
  maxIdleSessions: number;
}

interface Session {
  readonly id: string;
  /** What the client calls it; undefined if it was inferred. */
  readonly name: string | undefined;
  /** Ended rounds that no later one has waited for yet. */
  readonly loose: Set<Round>;
  readonly endings: Set<Ending>;
  last: Round | undefined;
  open: number;
}

interface Round {
  readonly session: Session;
  readonly index: number;
  readonly endUs: number;
  readonly head: string;
  /** The length of its prompt, if the server counted it. */
  readonly countedTokens: number | undefined;
  readonly backend: number | undefined;
}

/** A text or an id by which a later prompt shows that it continues a round, and inherits `tokens`. */
interface Ending {
  readonly round: Round;
  readonly tokens: number;
  mark?: Mark;
  /** Digests of the id that the backend keeps the round under, and of the round's instructions. */
  readonly stored?: { id: string; instructions: string };
}

/** A request that has begun. */
export interface OpenRound {
  readonly session: Session;
  /** The backend that served the round which this one extends. */
  readonly home: Home | undefined;
  /** The tokens of the turns that the backend holds for it. */
  readonly storedTokens: number;
  readonly prompt: Prompt;
  readonly startUs: number;
  readonly parents: readonly Round[];
  readonly extended: Ending | undefined;
  readonly end: Place;
}

/** What came of a request. */
export interface RoundResult {
  promptTokens: number;
  outputTokens: number;
  /** Whether the server counted the prompt. */
  isCounted?: boolean;
  backend: number | undefined;
  /** Absent if there was none. `partial` if it leaves out some of the tokens generated. */
  reply?: { text: string; calls: readonly ToolCall[]; partial: boolean };
  /** The id by which a later request may continue it. */
  storedAs?: string;
}

/** A round's place in its session, as the trace holds it. */
export interface RoundLinks {
  sessionId: string;
  roundIndex: number;
  parents: number[];
  thinkTimeUs: number | undefined;
  history: { parent: number; tokens: number } | undefined;
  /** Set if its prompt came out shorter than the one that it repeats: the server left some out. */
  isCut?: true;
}

function digestOf(text = ""): string {
  return hash("sha256", text, "base64");
}

/** A trace with a longer session could not be read, so a full one goes on under a new id. */
function isFull(session: Session | undefined): boolean {
  return (session?.last?.index ?? 0) + 1 + (session?.open ?? 0) >= LIMITS.roundsPerSession;
}

/** Follows the sessions that pass through. It keeps digests of what was said, never the text. */
export class Sessions {
  readonly #limits: SessionLimits;
  readonly #ids = new SessionIds();
  readonly #index = new PrefixIndex<Ending>();
  readonly #stored = new Map<string, Ending>();
  readonly #named = new Map<string, Session>();
  readonly #idle = new AgeOrder<Session>();
  readonly #endings = new AgeOrder<Ending>();
  #size = 0;

  constructor(limits: SessionLimits) {
    this.#limits = limits;
  }

  /** How many sessions are open or remembered. */
  get size(): number {
    return this.#size;
  }

  /** The backend that keeps the reply with this id, if it passed through here. */
  keeperOf(id: string): number | undefined {
    return this.#stored.get(digestOf(id))?.round.backend;
  }

  /**
   * Places a prompt in the session called `name`, or else in the one that it extends.
   * @param first The first prompt of the same request, whose parents it shares.
   */
  begin(name: string | undefined, prompt: Prompt, nowUs: number, first?: OpenRound): OpenRound {
    this.expire(nowUs);
    if (name !== undefined && isFull(this.#named.get(name))) this.release(name);
    const named = name === undefined ? undefined : this.#named.get(name) ?? this.#create(name);
    const { value, end } = this.#index.find(named?.id ?? "", prompt.text);
    const stored = prompt.stored && this.#stored.get(digestOf(prompt.stored.id));
    const found = value ?? (!named || stored?.round.session === named ? stored : undefined);
    const extended = isFull(found?.round.session) ? undefined : found;
    const session = named ?? extended?.round.session ?? this.#create(undefined);

    const parents = new Set(extended ? [extended.round] : []);
    // A named session's request joins what ended before it, unless it is one of several lines of
    // work under way side by side.
    if (named && first?.session === named) first.parents.forEach((round) => parents.add(round));
    else if (named && !(extended && session.open > 0)) {
      for (const round of session.loose) parents.add(round);
      if (parents.size === 0 && session.last) parents.add(session.last);
    }
    for (const round of parents) session.loose.delete(round);
    session.open++;
    this.#idle.delete(session);
    const index = (stored ?? extended)?.round.backend;
    return {
      session,
      home: index === undefined ? undefined : { index, isNeeded: stored !== undefined },
      storedTokens: stored?.tokens ?? 0,
      prompt,
      startUs: nowUs,
      parents: [...parents],
      extended,
      end,
    };
  }

  /** A further reply to an open round's prompt: a branch beside it, or a session of its own. */
  fork(open: OpenRound): OpenRound {
    const isAlone = open.session.name === undefined && !open.extended;
    const fork = isAlone || isFull(open.session)
      ? { ...open, session: this.#create(undefined), parents: [], extended: undefined }
      : open;
    fork.session.open++;
    return fork;
  }

  /** Rounds are numbered as they end, so that a trace cut off at any row has no gap in them. */
  end(open: OpenRound, result: RoundResult, nowUs: number): RoundLinks {
    const { session, parents, extended, prompt } = open;
    const index = (session.last?.index ?? -1) + 1;
    const head = digestOf(prompt.head);
    const countedTokens = result.isCounted ? result.promptTokens : undefined;
    const round = { session, index, endUs: nowUs, head, countedTokens, backend: result.backend };
    session.last = round;
    if (session.name !== undefined && session.loose.size < MAX_PARENTS) session.loose.add(round);
    this.#remember(open, round, result);
    this.abandon(open, nowUs);
    // Under another model, other tools or other instructions, the same words are another prefix.
    const inherits = extended?.round.head === head &&
      (!extended.stored || extended.stored.instructions === digestOf(prompt.instructions));
    const isCut = inherits && (countedTokens ?? Infinity) < (extended.round.countedTokens ?? 0);
    const readyUs = Math.max(...parents.map(({ endUs }) => endUs));
    return {
      sessionId: session.id,
      roundIndex: index,
      parents: parents.map(({ index }) => index).sort((a, b) => a - b),
      thinkTimeUs: parents.length > 0 ? Math.max(0, open.startUs - readyUs) : undefined,
      ...isCut && { isCut },
      history: inherits && !isCut
        ? { parent: extended.round.index, tokens: Math.min(extended.tokens, result.promptTokens) }
        : undefined,
    };
  }

  /** Closes a round without giving it a place in its session. */
  abandon({ session }: OpenRound, nowUs: number): void {
    if (--session.open > 0) return;
    const isReleased = session.name !== undefined && this.#named.get(session.name) !== session;
    if (isReleased || !session.last) this.#forget(session);
    else this.#idle.add(session);
    this.expire(nowUs);
  }

  /** Ends a named session; a later request by that name starts another. Says if it was known. */
  release(name: string): boolean {
    const session = this.#named.get(name);
    if (session?.open === 0) this.#forget(session);
    this.#named.delete(name);
    return session !== undefined;
  }

  /** Forgets the sessions that have been idle too long, or are too many. */
  expire(nowUs: number): void {
    const { idleTimeoutUs, maxIdleSessions } = this.#limits;
    for (let session; (session = this.#idle.oldest);) {
      const fresh = nowUs - session.last!.endUs < idleTimeoutUs;
      if (fresh && this.#idle.size <= maxIdleSessions) return;
      this.#forget(session);
    }
  }

  #create(name: string | undefined): Session {
    const id = this.#ids.next(name);
    const session: Session = {
      id,
      name,
      loose: new Set(),
      endings: new Set(),
      last: undefined,
      open: 0,
    };
    if (name !== undefined) this.#named.set(name, session);
    this.#size++;
    return session;
  }

  #remember({ prompt, end }: OpenRound, round: Round, result: RoundResult): void {
    const { promptTokens, outputTokens, reply, storedAs } = result;
    if (!reply) return;
    const add = (text: string, tokens: number): void => {
      const ending: Ending = { round, tokens };
      ending.mark = this.#index.add(end, text, ending);
      this.#keep(ending);
    };
    const withReply = promptTokens + (reply.partial ? 0 : outputTokens);
    for (const id of [storedAs, prompt.stored?.moves ? prompt.stored.id : undefined]) {
      if (id === undefined) continue;
      const stored = { id: digestOf(id), instructions: digestOf(prompt.instructions) };
      const ending = { round, tokens: withReply, stored };
      this.#stored.set(stored.id, ending);
      this.#keep(ending);
    }
    const chat = prompt.kind === "chat";
    if (chat) add(turnText({ role: "assistant", ...reply }), withReply);
    else if (prompt.kind === "text" && reply.text.trim()) add(reply.text.trimEnd(), withReply);
    // A client may change a reply before it sends it back. The prompt alone must then show the
    // session, and one that is no more than a system prompt shows nothing.
    if (chat && prompt.hasTurn) add(REPLY_START, promptTokens);
    else if (round.session.name !== undefined && prompt.text) add("", promptTokens);
  }

  #keep(ending: Ending): void {
    ending.round.session.endings.add(ending);
    this.#endings.add(ending);
    if (this.#endings.size > MAX_ENDINGS) this.#drop(this.#endings.oldest!);
  }

  #drop(ending: Ending): void {
    const { mark, stored } = ending;
    if (mark) this.#index.remove(mark, ending);
    if (stored && this.#stored.get(stored.id) === ending) this.#stored.delete(stored.id);
    this.#endings.delete(ending);
    ending.round.session.endings.delete(ending);
  }

  #forget(session: Session): void {
    for (const ending of session.endings) this.#drop(ending);
    this.#idle.delete(session);
    if (this.#named.get(session.name!) === session) this.#named.delete(session.name!);
    this.#size--;
  }
}
