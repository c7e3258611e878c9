// Which calls of a session waited for which, told from their times.

/** The most calls of a thread that a later one is taken to wait for. */
const MOST_OPEN = 64;

export interface TimedCall {
  readonly thread: number;
  /** The thread that started this call's thread, or a negative number. */
  readonly spawner: number;
  readonly startUs: number;
  readonly endUs: number;
}

/**
 * For each call, in the order of their starts, the earlier ones that it waited for. Within a thread
 * those are the last that had ended, so calls that overlap are branches. A subagent waits as the
 * call that spawned it did, or for that call, and its spawner's next call after its end waits for it.
 */
export function waitsOf(calls: readonly TimedCall[]): number[][] {
  const lastCalls = new Map(calls.map((call, at) => [call.thread, at]));
  /** By thread: the calls that no later call of it has surely waited out. */
  const open = new Map<number, number[]>();
  /** By thread: the last calls of its subagents, until it has waited for them. */
  const returning = new Map<number, number[]>();
  const waits: number[][] = [];
  calls.forEach(({ thread, spawner, startUs }, at) => {
    const hasEnded = (other: number): boolean => calls[other].endUs <= startUs;
    const own = open.get(thread);
    const ended = own?.filter(hasEnded) ?? [];
    const latest = ended.at(-1)!;
    let parents = ended.filter((other) => {
      return other === latest || calls[other].endUs > calls[latest].startUs;
    });
    const stillOpen = own?.filter((other) => !hasEnded(other) || parents.includes(other)) ?? [];
    open.set(thread, [...stillOpen, at].slice(-MOST_OPEN));

    const spawning = own === undefined ? open.get(spawner)?.at(-1) : undefined;
    if (spawning !== undefined) parents = hasEnded(spawning) ? [spawning] : waits[spawning];
    const subagents = returning.get(thread);
    if (subagents) {
      parents = [...new Set([...parents, ...subagents.filter(hasEnded)])];
      returning.set(thread, subagents.filter((other) => !hasEnded(other)));
    }
    if (spawner >= 0 && lastCalls.get(thread) === at) {
      returning.get(spawner)?.push(at) ?? returning.set(spawner, [at]);
    }
    waits.push(parents);
  });
  return waits;
}
