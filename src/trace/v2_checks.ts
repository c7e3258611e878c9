// What a v2 CSV made by hand or by a script may mean otherwise than its names say.
import { InputError } from "../errors.ts";
import type { Reading } from "./import/reading.ts";
import type { TraceTable } from "./table.ts";
import { shiftUsOf } from "./timeline.ts";

/** Adds a caveat for each column of moments that mostly lie before their request's start. */
export function doubtRelativeTimes({ table, caveats }: Reading): void {
  const { arrivalUs, sendUs, deadlineUs, lastChunkUs } = table.columns;
  const shiftUs = shiftUsOf(table);
  const checks = [
    ["deadline_us", deadlineUs, (row: number): number => arrivalUs.get(row)],
    [
      "last_chunk_time_us",
      lastChunkUs,
      (row: number): number => sendUs.get(row) || arrivalUs.get(row) + shiftUs,
    ],
  ] as const;
  for (const [name, column, startUs] of checks) {
    let [given, early] = [0, 0];
    for (let row = 0; column.used && row < table.length; row++) {
      if (column.get(row) === 0) continue;
      given++;
      if (column.get(row) < startUs(row)) early++;
    }
    if (early <= given / 10) continue;
    caveats.add(
      `${name} lies before the request's start in ${early} of ${given} rows; it is a moment on ` +
        "the start's clock, so if it holds a length of time, add the start to it",
    );
  }
}

export function checkHashIds(table: TraceTable): void {
  const { hashIds, hashBlockTokens } = table.columns;
  for (let row = 0; hashIds.used && row < table.length; row++) {
    const ids = hashIds.get(row);
    const fault = ids !== "" && hashBlockTokens.get(row) <= 0
      ? "hash_ids has no hash_block_size; add that column, or give --hash-block-size"
      : ids.includes("E+") && /^\d[.,]\d+E\+\d+$/.test(ids) &&
        "a spreadsheet rounded hash_ids; use the original file";
    if (fault) throw new InputError(`${table.place(row)}: ${fault}`);
  }
}
