// Checks the size of hashed blocks against how many ids each prompt has.
import { BLANK, type TraceRecord } from "../record.ts";
import type { JsonEntry } from "./json_entry.ts";
import type { Reading } from "./reading.ts";

const SAMPLE_ROWS = 500;
/** A size is right if this share of the rows agree with it. */
const AGREEING = 0.9;
const POWERS_OF_TWO = Array.from({ length: 15 }, (_, power) => 2 ** power);

interface Hashed {
  readonly tokens: number;
  readonly ids: number;
  readonly blockTokens: number;
}

/** The two columns that describe an entry's block hashes, if it has any. */
export function hashFields(
  entry: JsonEntry,
  hashBlockTokens: number,
  key?: string,
): Partial<TraceRecord> {
  const hashIds = entry.hashIds(key);
  return hashIds === "" ? {} : { hashIds, hashBlockTokens };
}

/**
 * Applies `--hash-block-size`, and holds the size to the rows.
 * @param isStated The file states its size, so it is doubted and never replaced.
 */
export function settleHashBlocks(reading: Reading, isStated: boolean): void {
  const { table, options, caveats, interpretation } = reading;
  if (!table.columns.hashIds.used) return;
  const setAll = (blockTokens: number): void => {
    const { hashIds, hashBlockTokens } = table.columns;
    for (let row = 0; row < table.length; row++) {
      if (hashIds.code(row) !== 0) hashBlockTokens.set(row, blockTokens);
    }
  };
  if (options.hashBlockTokens !== undefined) setAll(options.hashBlockTokens);
  const rows = sampleOf(reading);
  if (rows.length === 0 || rows.some((row) => row.blockTokens <= 0)) return;
  const size = interpretation.hash_block_size = rows[0].blockTokens;
  if (shareOf(rows, (row) => fits(row, row.blockTokens)) >= AGREEING) return;

  const hasTooMany = shareOf(rows, (row) => row.ids > Math.ceil(row.tokens / row.blockTokens)) >
    1 - AGREEING;
  // A file may hash only the part of each prompt that is shared.
  if (isStated && !hasTooMany) return;
  const better = fittingSize(rows);
  const isProven = hasTooMany || new Set(rows.map((row) => row.ids)).size > 1;
  if (better !== undefined && isProven && !isStated && options.hashBlockTokens === undefined) {
    return setAll(interpretation.hash_block_size = better);
  }
  const fault = hasTooMany ? "more hash ids than" : "too few hash ids for";
  const remedy = better === undefined
    ? "--hash-block-size sets the size"
    : `they fit --hash-block-size ${better}`;
  caveats.add(`prompts have ${fault} their blocks of ${size}, so cache hits may be off; ${remedy}`);
}

function sampleOf({ table }: Reading): Hashed[] {
  const { hashIds, hashBlockTokens, inputTokens, historyParent } = table.columns;
  const rows: Hashed[] = [];
  const stride = Math.ceil(table.length / SAMPLE_ROWS);
  for (let row = 0; row < table.length; row++) {
    if (hashIds.code(row) === 0 || historyParent.get(row) !== BLANK) continue;
    const text = hashIds.get(row);
    let ids = 1;
    for (let at = text.indexOf(" "); at >= 0; at = text.indexOf(" ", at + 1)) ids++;
    rows.push({ tokens: inputTokens.get(row), ids, blockTokens: hashBlockTokens.get(row) });
    row += stride - 1;
  }
  return rows;
}

/** The last block may be partial, and have an id or not. */
function fits({ tokens, ids }: Hashed, blockTokens: number): boolean {
  return ids >= Math.floor(tokens / blockTokens) && ids <= Math.ceil(tokens / blockTokens);
}

/** Powers of two come first, since a few rows fit many sizes; then the nearest to what the rows suggest. */
function fittingSize(rows: readonly Hashed[]): number | undefined {
  const longest = rows.reduce((a, b) => b.ids > a.ids ? b : a);
  const least = Math.max(1, Math.floor(longest.tokens / (longest.ids + 1)));
  const others = Array.from({ length: 256 }, (_, more) => least + more);
  const agreeing = (size: number): number => shareOf(rows, (row) => fits(row, size));
  const covering = (size: number): number =>
    shareOf(rows, (row) => row.ids === Math.ceil(row.tokens / size));
  const distance = (size: number): number =>
    Math.abs(Math.log(size * longest.ids / longest.tokens));
  for (const sizes of rows.length < 20 ? [POWERS_OF_TWO] : [POWERS_OF_TWO, others]) {
    const [best] = sizes.filter((size) => agreeing(size) >= AGREEING).sort((a, b) =>
      agreeing(b) - agreeing(a) || covering(b) - covering(a) || distance(a) - distance(b)
    );
    if (best !== undefined) return best;
  }
}

function shareOf(rows: readonly Hashed[], passes: (row: Hashed) => boolean): number {
  return rows.filter(passes).length / rows.length;
}
