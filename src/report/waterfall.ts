import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { BLANK, FATES } from "../trace/record.ts";
import type { Bar, Waterfall } from "./page/blocks.ts";
import { sentRows } from "./run.ts";

const MOST_LANES = 24;
const MOST_BARS = 100;
const LONGEST_NAME = 200;

/** The first sessions to start, request by request. A lone request has a lane to itself. */
export function waterfall(outcomes: Outcomes): Waterfall {
  const { sessionId, sentUs, id } = outcomes;
  const rows = sentRows(outcomes).sort((a, b) => sentUs.get(a) - sentUs.get(b));
  const lanes = new Map<number, Waterfall["lanes"][number]>();
  let isCut = false;
  for (const row of rows) {
    const key = sessionId.code(row) || -1 - row;
    if (!lanes.has(key) && lanes.size < MOST_LANES) {
      const label = sessionId.get(row).slice(0, LONGEST_NAME) || `request ${id.get(row)}`;
      lanes.set(key, { label, bars: [] });
    }
    const bars = lanes.get(key)?.bars;
    if (bars?.length === MOST_BARS) isCut = true;
    else bars?.push(barOf(outcomes, row, sentUs.get(rows[0])));
  }
  const note = `the first ${lanes.size} to start${
    isCut ? `, up to ${MOST_BARS} requests each` : ""
  }`;
  const title = sessionId.used ? "Sessions" : "Requests";
  return { kind: "waterfall", title, note, wide: true, lanes: [...lanes.values()] };
}

function barOf(outcomes: Outcomes, row: number, originUs: number): Bar {
  const startUs = outcomes.sentUs.get(row) - originUs;
  const [ttftUs, e2eUs] = [outcomes.ttftUs.get(row), outcomes.e2eUs.get(row)];
  const fate = outcomes.fate.get(row);
  const tokens = `${outcomes.promptTokens.get(row)} in, ${outcomes.generatedTokens.get(row)} out`;
  return {
    startS: startUs / 1e6,
    firstTokenS: (startUs + (ttftUs === BLANK ? e2eUs : ttftUs)) / 1e6,
    endS: (startUs + e2eUs) / 1e6,
    failed: fate !== COMPLETED,
    label: `round ${outcomes.round.get(row)}: ${tokens}, ${outcomes.cause.get(row) || FATES[fate]}`,
  };
}
