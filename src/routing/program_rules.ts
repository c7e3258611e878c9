// Whom to resume and where, and whom to pause. These functions decide and change nothing.
import { type Backend, type Program, RESERVE_TOKENS } from "./program.ts";

/** The first item with the lowest score. */
export function lowest<T>(items: Iterable<T>, score: (item: T) => number): T | undefined {
  let best: T | undefined;
  let bestScore = Infinity;
  for (const item of items) {
    const value = score(item);
    if (best === undefined || value < bestScore) [best, bestScore] = [item, value];
  }
  return best;
}

/** The room a program needs. One too large for any cache can wait for no more than a whole one. */
export function needOf<R>(program: Program<R>, backends: readonly Backend<R>[]): number {
  const largest = backends.reduce((most, { capacityTokens }) => Math.max(most, capacityTokens), 0);
  return Math.min(program.tokens + RESERVE_TOKENS, largest);
}

/** Programs with a later request waiting come first, then new ones, then acting ones. */
function urgency<R>(program: Program<R>): number {
  if (program.held.size === 0) return 2;
  return program.steps > 0 ? 0 : 1;
}

function byTurn<R>(a: Program<R>, b: Program<R>): number {
  const longerWait = a.held.size > 0 ? a.waitingSinceUs - b.waitingSinceUs : 0;
  return urgency(a) - urgency(b) || longerWait || a.tokens - b.tokens;
}

/** Chooses the paused programs that fit the total room, and a backend for each, largest first. */
export function planResumes<R>(
  paused: Iterable<Program<R>>,
  backends: readonly Backend<R>[],
  roomOf: (backend: Backend<R>) => number,
): [Program<R>, Backend<R>][] {
  const spaces = backends
    .map((backend) => ({ backend, room: roomOf(backend) }))
    .filter(({ room }) => room > 0);
  if (spaces.length === 0) return [];
  const mostRoom = Math.max(...spaces.map(({ room }) => room));
  let totalRoom = spaces.reduce((sum, { room }) => sum + room, 0);
  const chosen: Program<R>[] = [];
  for (const program of [...paused].sort(byTurn)) {
    const need = needOf(program, backends);
    // One that fits nowhere would only keep its share of the room from those behind it.
    if (need > totalRoom || need > mostRoom) continue;
    totalRoom -= need;
    chosen.push(program);
  }
  const plan: [Program<R>, Backend<R>][] = [];
  for (const program of chosen.sort((a, b) => b.tokens - a.tokens)) {
    const need = needOf(program, backends);
    const space = lowest(spaces, ({ room }) => -room)!;
    if (need > space.room) continue;
    space.room -= need;
    plan.push([program, space.backend]);
  }
  return plan;
}

/** Chooses the programs that must go for a backend to fit: acting before reasoning, small first. */
export function planPauses<R>(backend: Backend<R>, actingWeight: number): Program<R>[] {
  let excess = -backend.room;
  if (excess <= 0) return [];
  const share = (program: Program<R>): number =>
    program.tokens * (program.reasoning ? 1 : actingWeight) + RESERVE_TOKENS;
  const staying: Program<R>[] = [];
  for (const program of backend.programs) {
    if (program.marked) excess -= share(program);
    else staying.push(program);
  }
  staying.sort((a, b) => Number(a.reasoning) - Number(b.reasoning) || a.tokens - b.tokens);
  const leaving: Program<R>[] = [];
  for (const program of staying) {
    if (excess <= 0) break;
    excess -= share(program);
    leaving.push(program);
  }
  return leaving;
}
