// Tells the JSON formats apart by their first objects.
import { AGENTIC_MOONCAKE } from "./agentic_mooncake.ts";
import { BAILIAN } from "./bailian.ts";
import type { JsonEntry } from "./json_entry.ts";
import { CLAUDE_CODE } from "./logs/claude_code.ts";
import { CODEX } from "./logs/codex.ts";
import { DYNAMO } from "./logs/dynamo.ts";
import { LANGFUSE } from "./logs/langfuse.ts";
import { OTEL } from "./logs/otel.ts";
import { MOONCAKE } from "./mooncake.ts";
import type { JsonFormat, JsonImporter, Reading } from "./reading.ts";
import { refuseByName } from "./refusals.ts";
import { AIPERF_RESULTS } from "./results/aiperf.ts";
import { GUIDELLM } from "./results/guidellm.ts";
import { INFERENCE_PERF } from "./results/inference_perf.ts";
import { VLLM_BENCH } from "./results/vllm_bench.ts";
import { SERVING_SIM } from "./serving_sim.ts";
import { TABLE } from "./table/table.ts";
import { VEEKSHA } from "./veeksha.ts";
import { WEKA } from "./weka.ts";

/** The first that matches an object wins. */
const FORMATS: readonly JsonFormat[] = [
  WEKA,
  BAILIAN,
  VEEKSHA,
  AGENTIC_MOONCAKE,
  MOONCAKE,
  SERVING_SIM,
  CLAUDE_CODE,
  CODEX,
  DYNAMO,
  OTEL,
  LANGFUSE,
  VLLM_BENCH,
  AIPERF_RESULTS,
  GUIDELLM,
  INFERENCE_PERF,
];

/** A log may begin with bookkeeping, and a table's first rows may lack some of its keys. */
const SAMPLE = { entries: 1000, characters: 2 ** 23 };

type Batches = AsyncIterator<JsonEntry[]>;

/** Reads the first objects of a file, and tells its format from them. A table has none. */
export async function sampleJson(
  batches: Batches,
  isTable = false,
): Promise<{ sample: JsonEntry[]; format: JsonFormat | undefined }> {
  const sample: JsonEntry[] = [];
  let format: JsonFormat | undefined;
  let characters = 0;
  while (!format && sample.length < SAMPLE.entries && characters < SAMPLE.characters) {
    const next = await batches.next();
    if (next.done) break;
    for (const entry of next.value) {
      if (!isTable && sample.length < SAMPLE.entries) {
        format ??= FORMATS.find((known) => known.matches(entry));
      }
      characters += entry.size;
      sample.push(entry);
    }
  }
  // Its first rows may wait for nothing, and then look like plain Mooncake.
  const mayBeGraph = format === MOONCAKE && sample[0].has("request_id");
  if (mayBeGraph && sample.some(AGENTIC_MOONCAKE.matches)) format = AGENTIC_MOONCAKE;
  return { sample, format };
}

export async function readJson(
  reading: Reading,
  batches: AsyncGenerator<JsonEntry[]>,
): Promise<void> {
  const isTable = reading.options.columns !== undefined;
  const { sample, format } = await sampleJson(batches, isTable);
  if (sample.length === 0) return;
  if (!format && !isTable) refuseByName(reading, sample[0]);
  const importer = reading.importer<JsonImporter>(format ?? TABLE);
  importer.startFile?.(sample.slice(0, SAMPLE.entries));
  for (const entry of sample.splice(0)) importer.add(entry);
  for await (const batch of batches) for (const entry of batch) importer.add(entry);
}
