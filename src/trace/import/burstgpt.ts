// BurstGPT: seconds and two lengths a row; later files add sessions and elapsed times.
import { makeHeader } from "../header.ts";
import { LIMITS } from "../limits.ts";
import type { Sheet } from "../sheet.ts";
import { TraceTable } from "../table.ts";
import { makeTrace, type Trace } from "../trace.ts";

export const BURSTGPT_NAMES = ["Timestamp", "Request tokens", "Response tokens"];

export async function importBurstGpt(sheet: Sheet, blocks: AsyncIterable<string>): Promise<Trace> {
  const [time, input, output] = BURSTGPT_NAMES.map((name) => sheet.require(name));
  const [model, session, elapsed] = ["Model", "Session ID", "Elapsed time"]
    .map((name) => sheet.find(name));
  const textAt = (at: number): string => at < 0 ? "" : sheet.cells.text(at);
  const table = new TraceTable(sheet.source);
  const elapsedUs: (number | undefined)[] = [];
  await sheet.read(blocks, () => {
    const outputTokens = sheet.count(output, LIMITS.tokensPerRequest);
    table.append({
      arrivalUs: sheet.timeUs(time, 1e6),
      inputTokens: sheet.count(input, LIMITS.tokensPerRequest),
      outputTokens,
      model: textAt(model),
      sessionId: textAt(session),
      status: outputTokens === 0 ? "error" : "ok",
    }, sheet.cells.line);
    elapsedUs.push(textAt(elapsed) === "" ? undefined : sheet.timeUs(elapsed, 1e6));
  }, 0);

  // Rounds go by time, and rows of the same second by their order in the file.
  const { sessionId, round, arrivalUs, thinkTimeUs } = table.columns;
  const rows = [...elapsedUs.keys()].filter((row) => sessionId.code(row) !== 0)
    .sort((a, b) => arrivalUs.get(a) - arrivalUs.get(b));
  const lastRows = new Map<number, number>();
  for (const row of rows) {
    const last = lastRows.get(sessionId.code(row));
    lastRows.set(sessionId.code(row), row);
    if (last === undefined) continue;
    round.set(row, round.get(last) + 1);
    const tookUs = elapsedUs[last];
    if (tookUs === undefined) continue;
    thinkTimeUs.set(row, Math.max(0, arrivalUs.get(row) - arrivalUs.get(last) - tookUs));
  }
  return makeTrace(makeHeader(), table, "burstgpt");
}
