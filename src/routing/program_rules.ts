// Whom to resume and where, and whom to pause. These functions decide and change nothing.
import { type Backend, type Program, RESERVE_TOKENS } from "./program.ts";
import type { ProgramQueue } from "./program_queue.ts";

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

/** The room that a program needs. One too large for any cache waits for no more than a whole one. */
export function needIn<R>(backends: readonly Backend<R>[]): (tokens: number) => number {
  const largest = backends.reduce((most, { capacityTokens }) => Math.max(most, capacityTokens), 0);
  return (tokens) => Math.min(tokens + RESERVE_TOKENS, largest);
}

/** Chooses the paused programs that fit the total room, and a backend for each, largest first. */
export function planResumes<R>(
  paused: ProgramQueue<R>,
  backends: readonly Backend<R>[],
  roomOf: (backend: Backend<R>) => number,
): [Program<R>, Backend<R>][] {
  const spaces = backends.map((backend) => ({ backend, room: roomOf(backend) }));
  const needOf = needIn(backends);
  const pinnedSpace = ({ pin }: Program<R>): typeof spaces[number] | undefined =>
    pin && spaces.find(({ backend }) => backend === pin);
  const mostRoom = Math.max(...spaces.map(({ room }) => room));
  let totalRoom = spaces.reduce((sum, { room }) => sum + Math.max(0, room), 0);
  const chosen: Program<R>[] = [];
  // One that fits nowhere would only keep its share of the room from those behind it.
  paused.eachFitting((tokens) => needOf(tokens) <= Math.min(totalRoom, mostRoom), (program) => {
    const need = needOf(program.tokens);
    if (need > (pinnedSpace(program)?.room ?? Infinity)) return;
    totalRoom -= need;
    chosen.push(program);
  });
  const plan: [Program<R>, Backend<R>][] = [];
  for (const program of chosen.sort((a, b) => b.tokens - a.tokens)) {
    const need = needOf(program.tokens);
    const space = pinnedSpace(program) ?? lowest(spaces, ({ room }) => -room)!;
    if (need > space.room) continue;
    space.room -= need;
    plan.push([program, space.backend]);
  }
  return plan;
}

/** Chooses the programs that must go for a backend to fit: acting before reasoning, small first. */
export function planPauses<R>(backend: Backend<R>, actingWeight: number): Program<R>[] {
  let excess = -backend.room - backend.leavingTokens;
  if (excess <= 0) return [];
  const share = (program: Program<R>): number =>
    program.tokens * (program.reasoning ? 1 : actingWeight) + RESERVE_TOKENS;
  const staying = [...backend.staying]
    .sort((a, b) => Number(a.reasoning) - Number(b.reasoning) || a.tokens - b.tokens);
  const leaving: Program<R>[] = [];
  for (const program of staying) {
    if (excess <= 0) break;
    excess -= share(program);
    leaving.push(program);
  }
  return leaving;
}
