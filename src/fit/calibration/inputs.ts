// The files that calibration reads besides the trace, in the shapes that BLIS also writes.
import * as v from "valibot";
import { causeOf, InputError, type Warn } from "../../errors.ts";
import { findLayout, Sheet } from "../../trace/sheet.ts";
import { fileBytes, peek, readText, textBlocks } from "../../trace/text_source.ts";

const MOST_RESULT_BYTES = 500 * 2 ** 20;
const ITL_NAMES = ["request_id", "chunk_index", "timestamp_us"];

const amount = v.pipe(v.number(), v.minValue(0), v.finite());
const RESULT = v.object({
  request_id: amount,
  ttft_us: v.nullish(amount),
  e2e_us: amount,
  input_tokens: v.optional(amount),
  output_tokens: v.optional(amount),
});

/** What a simulation made of one request. */
export type SimResult = v.InferOutput<typeof RESULT>;

/** Reads what `--results-path` wrote. */
export async function readSimResults(path: string, warn: Warn): Promise<SimResult[]> {
  const text = await readText(textBlocks(fileBytes(path), path, warn), path, MOST_RESULT_BYTES);
  const remedy = "give the file that --results-path wrote";
  let data: unknown;
  try {
    data = JSON.parse(text);
  } catch (error) {
    throw new InputError(`${path}: not JSON (${causeOf(error)}); ${remedy}`);
  }
  if (!Array.isArray(data)) throw new InputError(`${path}: not a list of requests; ${remedy}`);
  const ids = new Set<number>();
  return data.map((entry, at) => {
    const result = v.safeParse(RESULT, entry);
    const place = `${path}, entry ${at + 1}`;
    if (!result.success) {
      const key = v.getDotPath(result.issues[0]) ?? "request_id";
      throw new InputError(`${place}: ${key} must be a number of 0 or more; ${remedy}`);
    }
    const { request_id: id } = result.output;
    if (ids.has(id)) throw new InputError(`${place}: request_id ${id} comes twice; keep one`);
    ids.add(id);
    return result.output;
  });
}

interface Chunks {
  count: number;
  first: { index: number; us: number };
  last: { index: number; us: number };
}

/**
 * Reads what `--record-itl` wrote, as each request's mean gap between chunks. A request with one
 * chunk is absent; one whose clock ran backwards has a negative gap.
 */
export async function readChunkGaps(path: string, warn: Warn): Promise<Map<number, number>> {
  const [head, blocks] = await peek(
    textBlocks(fileBytes(path), path, warn),
    (head) => head.length > 0,
  );
  const layout = findLayout(head.join(""), ITL_NAMES);
  if (!layout) {
    throw new InputError(
      `${path}, line 1: expected the columns ${ITL_NAMES.join(", ")}; give the file that ` +
        "--record-itl wrote",
    );
  }
  const sheet = new Sheet(path, layout, warn);
  const [idAt, indexAt, timeAt] = ITL_NAMES.map((name) => sheet.require(name));
  const byId = new Map<number, Chunks>();
  await sheet.read(blocks, () => {
    const id = sheet.count(idAt);
    const chunk = { index: sheet.count(indexAt), us: sheet.timeUs(timeAt, 1) };
    const chunks = byId.get(id) ?? { count: 0, first: chunk, last: chunk };
    chunks.count++;
    if (chunk.index < chunks.first.index) chunks.first = chunk;
    if (chunk.index > chunks.last.index) chunks.last = chunk;
    byId.set(id, chunks);
  });
  const gaps = new Map<number, number>();
  for (const [id, { count, first, last }] of byId) {
    if (count > 1) gaps.set(id, (last.us - first.us) / (count - 1));
  }
  return gaps;
}
