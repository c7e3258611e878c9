// Makes up a trace from several clients, each with its own arrivals, lengths and sessions.
// Event logs hold these options, so the draws for any that a release wrote must never change.
import { InputError } from "../errors.ts";
import { makeHeader, type TraceHeader } from "../trace/header.ts";
import { LIMITS } from "../trace/limits.ts";
import { NO_PARENTS, type TraceRecord } from "../trace/record.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import { Prng } from "./prng.ts";
import { type Distribution, distributionSampler } from "./sampler.ts";
import {
  type ClientGaps,
  countedStarts,
  inTimeOrder,
  steadyStarts,
  type Window,
} from "./starts.ts";
import { NOMINAL_TOKEN_US } from "./synthetic.ts";

export interface Client {
  /** What all its rows have in common. */
  readonly fields: Partial<TraceRecord>;
  readonly gaps: ClientGaps;
  readonly promptTokens: Distribution;
  readonly outputTokens: Distribution;
  readonly reasonPercent?: Distribution;
  /** 0 sets none. */
  readonly timeoutUs: number;
  readonly rounds: number;
  readonly thinkTimeUs: number;
  /** Whether each round carries the prompts and replies before it. */
  readonly accumulates: boolean;
  /** Whether it starts one session and no more. */
  readonly singleSession: boolean;
  /** Its later rounds go by the clock, and wait for no reply. */
  readonly openLoop?: boolean;
  /** When it starts sessions. Default: always. Either all of them count their sessions, or none. */
  readonly windows?: readonly Window[];
  /** It stands for this many like it, with numbered ids. */
  readonly copies?: number;
  /** Each copy has a prefix group to itself. */
  readonly ownPrefix?: boolean;
  /** In place of arrivals: this many users, who each send a request, wait for it and think. */
  readonly users?: number;
}

/** Unless every client comes to an end, one of the two limits must be given. */
export interface ClientsOptions {
  readonly clients: readonly Client[];
  readonly seed: number;
  /** In all. The last session is cut short if they run out. */
  readonly requests?: number;
  /** No session starts at or after this time. */
  readonly horizonUs?: number;
  /** The pace of replies that decides how many requests a user gets. Default: the nominal one. */
  readonly userTokenUs?: number;
  readonly header?: Partial<TraceHeader>;
}

type Row = Partial<TraceRecord>;

/** How rounds hold their history: by the header's word, by naming a round, or by a shared hash. */
type History = "header" | "parent" | "hash";

const ALWAYS: readonly Window[] = [{ startUs: 0, endUs: Infinity }];

/** Whether a run of these clients waits for replies. */
export function waitsForReplies(clients: readonly Client[]): boolean {
  return clients.some(({ rounds, openLoop, users }) => users || (rounds > 1 && !openLoop));
}

export function synthesizeClients(options: ClientsOptions): Trace {
  const { clients, seed, requests = Infinity, horizonUs = Infinity } = options;
  const table = new TraceTable("the generated workload");
  const chats = clients.filter(({ rounds }) => rounds > 1);
  // In a run that waits for replies, a round that does not must stand alone.
  const isMixed = waitsForReplies(clients) && chats.some(({ openLoop }) => openLoop);
  const allAccumulate = chats.length > 0 && !isMixed && chats.every((chat) => chat.accumulates);
  let sessions = 0;

  function* sessionsOf(client: Client, starts: Iterable<number>, prng: Prng): Generator<number> {
    const history = allAccumulate ? "header" : isMixed && client.openLoop ? "hash" : "parent";
    for (const startUs of starts) {
      yield startUs;
      for (const row of sessionRows(client, `s${sessions++}`, Math.round(startUs), prng, history)) {
        if (table.length < requests) table.append(row);
      }
      if (client.singleSession) return;
    }
  }

  function* requestsOf(client: Client, user: number, prng: Prng): Generator<number> {
    const sessionId = `user${sessions++}`;
    // Never all in one instant, which would look like a trace that has no times.
    let arrivalUs = Math.max(user, Math.round(user * client.thinkTimeUs / client.users!));
    for (let round = 0; round < LIMITS.roundsPerSession; round++) {
      yield arrivalUs;
      const row = { ...drawRow(client, round, arrivalUs, prng), sessionId };
      table.append(row);
      arrivalUs += row.outputTokens * (options.userTokenUs ?? NOMINAL_TOKEN_US) +
        client.thinkTimeUs;
    }
  }

  const sources = clients.flatMap((client, at) => {
    const { windows = ALWAYS, users, copies = users ?? 1 } = client;
    const offsets = Prng.stream(seed, `generated windows ${at}`);
    const roundings = windows.map(() => offsets.next());
    return Array.from({ length: copies }, (_, copy): Generator<number>[] => {
      // A stream for each, so that adding a client does not move the others' lengths.
      const prng = Prng.stream(seed, `generated client ${at}${copy ? `.${copy}` : ""}`);
      if (users) return [requestsOf(client, copy, prng)];
      const member = copyOf(client, copy);
      if (windows[0].sessions === undefined) {
        return [sessionsOf(member, steadyStarts(client.gaps, windows, prng), prng)];
      }
      return windows.flatMap((window, index) => {
        const upTo = (n: number): number =>
          Math.floor(window.sessions! * n / copies + roundings[index]);
        const count = upTo(copy + 1) - upTo(copy);
        const within = { ...member, ...window };
        return count > 0
          ? [sessionsOf(within, countedStarts(within.gaps, window, count, prng), prng)]
          : [];
      });
    }).flat();
  });
  for (const us of inTimeOrder(sources)) {
    if (us >= horizonUs || table.length >= requests) break;
  }
  if (table.length === 0) {
    throw new InputError("the workload starts no session; raise its rate, horizon or windows");
  }
  const growth = allAccumulate ? { session_context_growth: "accumulate" as const } : {};
  return makeTrace(makeHeader({ workload_seed: seed, ...growth, ...options.header }), table);
}

function copyOf(client: Client, copy: number): Client {
  if (client.copies === undefined) return client;
  const { clientId, prefixGroup } = client.fields;
  const own = client.ownPrefix && { prefixGroup: `${prefixGroup}-${copy}` };
  return { ...client, fields: { ...client.fields, clientId: `${clientId}-${copy}`, ...own } };
}

function drawTokens(distribution: Distribution, prng: Prng): number {
  const tokens = distributionSampler(distribution).sample(0, { prng });
  return Math.min(Math.max(1, tokens), LIMITS.tokensPerRequest);
}

function drawRow(
  client: Client,
  round: number,
  arrivalUs: number,
  prng: Prng,
): Row & Pick<TraceRecord, "inputTokens" | "outputTokens"> {
  const { reasonPercent, timeoutUs } = client;
  const inputTokens = drawTokens(client.promptTokens, prng);
  const outputTokens = drawTokens(client.outputTokens, prng);
  const percent = reasonPercent ? distributionSampler(reasonPercent).sample(0, { prng }) : 0;
  return {
    ...client.fields,
    round,
    arrivalUs,
    inputTokens,
    outputTokens,
    reasonRatio: Math.min(1, percent / 100),
    deadlineUs: timeoutUs && arrivalUs + timeoutUs,
    thinkTimeUs: round > 0 ? client.thinkTimeUs : undefined,
  };
}

/** Unless the header says that all sessions accumulate, rows that do hold their whole prompt. */
function* sessionRows(
  client: Client,
  sessionId: string,
  arrivalUs: number,
  prng: Prng,
  history: History,
): Generator<Row> {
  const carriesHistory = client.accumulates && history !== "header";
  let historyTokens = 0;
  for (let round = 0; round < client.rounds; round++) {
    const row = drawRow(client, round, arrivalUs, prng);
    row.inputTokens += historyTokens;
    if (client.rounds > 1) row.sessionId = sessionId;
    if (history !== "hash") row.historyParent = round > 0 && carriesHistory ? round - 1 : undefined;
    else {
      if (round > 0) Object.assign(row, { parents: NO_PARENTS, thinkTimeUs: undefined });
      if (carriesHistory) Object.assign(row, { hashIds: sessionId, hashBlockTokens: WHOLE_PROMPT });
    }
    yield row;
    if (carriesHistory) historyTokens = row.inputTokens + row.outputTokens;
    arrivalUs += row.outputTokens * NOMINAL_TOKEN_US + client.thinkTimeUs;
  }
}

/** One block this long holds any prompt, so rows with one hash id begin with each other. */
const WHOLE_PROMPT = LIMITS.tokensPerRequest;
