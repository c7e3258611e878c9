// A run's summary, as some release printed it.
import * as v from "valibot";
import { causeOf, InputError, type Warn } from "../../errors.ts";
import type { Summary } from "../../summary/summary.ts";
import { type Bytes, peek, readText, textBlocks } from "../../trace/text_source.ts";

const MOST_BYTES = 2 ** 26;
const HEAD_BYTES = 4096;

const count = v.optional(v.number(), 0);
const figure = v.nullable(v.number());

/** Only what a comparison relies on. */
const SUMMARY = v.looseObject({
  completed_requests: v.number(),
  failed_requests: count,
  timed_out_requests: count,
  dropped_unservable: count,
  still_queued: count,
  still_running: count,
  ttft_p99_ms: figure,
  e2e_p99_ms: figure,
  health: v.optional(v.array(v.looseObject({ name: v.string(), passed: v.boolean() })), []),
  warnings: v.optional(v.array(v.string())),
});

/** The summary in `bytes`, or, if they hold something else, the same bytes to read as a trace. */
export async function summaryIn(
  bytes: Bytes,
  name: string,
  warn: Warn,
): Promise<Summary | { bytes: Bytes }> {
  const [head, whole] = await peek(
    bytes,
    (chunks) => chunks.reduce((length, chunk) => length + chunk.length, 0) >= HEAD_BYTES,
  );
  if (!/^\s*\{[^]*"completed_requests"\s*:/.test(await startOf(head, name))) {
    return { bytes: whole };
  }
  const text = await readText(textBlocks(whole, name, warn), name, MOST_BYTES);
  let json;
  try {
    json = JSON.parse(text);
  } catch (error) {
    throw new InputError(`${name}: this summary is not whole (${causeOf(error)}); write it again`);
  }
  const result = v.safeParse(SUMMARY, json);
  if (result.success) return result.output as unknown as Summary;
  throw new InputError(
    `${name} is not the summary of one run: ${v.getDotPath(result.issues[0])} is missing or not ` +
      "valid; give a run's JSON, or its trace",
  );
}

/** The first text of a file. Its head alone may not unpack, and then it is a trace or damaged. */
async function startOf(head: readonly Uint8Array[], name: string): Promise<string> {
  async function* chunks(): Bytes {
    yield* head;
  }
  let text = "";
  try {
    for await (const block of textBlocks(chunks(), name, () => {})) {
      if ((text += block).length >= HEAD_BYTES) break;
    }
  } catch {
    // The trace's reader says what is wrong.
  }
  return text.slice(0, HEAD_BYTES);
}
