import { BLANK, NO_PARENTS } from "./record.ts";
import { parentsCell, parentsOf } from "./sessions.ts";
import type { TraceTable } from "./table.ts";

/**
 * Renumbers the rounds of a recording whose writer died. Rows are written as requests end, so a
 * round that was still in flight leaves a gap. Edges to such rounds are dropped.
 */
export function closeRoundGaps(table: TraceTable): void {
  const { sessionId, round, parents, historyParent, historyTokens } = table.columns;
  const rowsBySession = new Map<number, number[]>();
  for (let row = 0; row < table.length; row++) {
    const code = sessionId.code(row);
    if (code !== 0) rowsBySession.get(code)?.push(row) ?? rowsBySession.set(code, [row]);
  }
  for (const rows of rowsBySession.values()) {
    rows.sort((a, b) => round.get(a) - round.get(b));
    const renumbered = new Map(rows.map((row, index) => [round.get(row), index]));
    rows.forEach((row, index) => {
      const cell = parents.get(row);
      const kept = cell === ""
        ? parentsOf(undefined, index)
        : (cell === NO_PARENTS ? [] : cell.split(" "))
          .flatMap((parent) => renumbered.get(Number(parent)) ?? []);
      const history = renumbered.get(historyParent.get(row));
      round.set(row, index);
      parents.set(row, parentsCell(kept, index));
      historyParent.set(row, history ?? BLANK);
      if (history === undefined) historyTokens.set(row, BLANK);
    });
  }
}
