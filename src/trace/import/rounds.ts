// Puts the rows of each session in order, where a file does not number them as we do.
import type { NumberColumn } from "../column.ts";
import { BLANK } from "../record.ts";
import { counted } from "../spelling.ts";
import type { Reading } from "./reading.ts";

/** The keys and columns under which files number a session's turns. */
export const TURN_NAMES = [
  "round_index",
  "round_idx",
  "turn_index",
  "turn_idx",
  "round",
  "turn",
  "turn_number",
];

export interface OrderedSession {
  readonly rows: Int32Array;
  /** The order is that of the file's own index. */
  readonly isNumbered: boolean;
}

/**
 * Each named session's rows: by `turns` if each row has its own, else by `timesUs` if each has one,
 * else as in the file. An index that the times contradict gets a caveat.
 */
export function* orderedSessions(
  reading: Reading,
  timesUs: NumberColumn,
  turns?: NumberColumn,
): Generator<OrderedSession> {
  const { table } = reading;
  const { sessionId } = table.columns;
  if (!sessionId.used) return;
  const ends = new Int32Array(sessionId.texts.length);
  for (let row = 0; row < table.length; row++) ends[sessionId.code(row)]++;
  for (let code = 0, start = 0; code < ends.length; code++) {
    start += ends[code];
    ends[code] = start - ends[code];
  }
  const all = new Int32Array(table.length);
  for (let row = 0; row < table.length; row++) all[ends[sessionId.code(row)]++] = row;

  let contradicted = 0;
  for (let code = 1; code < ends.length; code++) {
    const rows = all.subarray(ends[code - 1], ends[code]);
    const hasAll = (column: NumberColumn): boolean => rows.every((r) => column.get(r) !== BLANK);
    const sortBy = (column: NumberColumn): void => {
      rows.sort((a, b) => column.get(a) - column.get(b) || a - b);
    };
    const isNumbered = turns !== undefined && hasAll(turns) &&
      new Set(Array.from(rows, (row) => turns.get(row))).size === rows.length;
    const isTimed = hasAll(timesUs);
    if (isNumbered) sortBy(turns);
    else if (isTimed) sortBy(timesUs);
    const goesBack = (row: number, at: number): boolean =>
      at > 0 && timesUs.get(row) < timesUs.get(rows[at - 1]);
    if (isNumbered && isTimed && rows.some(goesBack)) contradicted++;
    yield { rows, isNumbered };
  }
  if (contradicted === 0) return;
  reading.caveats.add(
    `in ${
      counted(contradicted, "session")
    } a later turn has an earlier time; closed-loop mode follows the ` +
      "turns, and fixed mode the times",
  );
}
