// Tells the JSON formats apart by the keys of their first object.
import type { Warn } from "../../errors.ts";
import { makeHeader } from "../header.ts";
import { TraceTable } from "../table.ts";
import { emptyTraceError, makeTrace, type Trace } from "../trace.ts";
import { bailianImporter } from "./bailian.ts";
import type { Importer } from "./importer.ts";
import type { JsonEntry } from "./json_entry.ts";
import { readJsonEntries } from "./json_reader.ts";
import { mooncakeImporter } from "./mooncake.ts";
import { veekshaImporter } from "./veeksha.ts";
import { wekaImporter } from "./weka.ts";

export async function importJson(
  blocks: AsyncIterable<string>,
  head: string,
  name: string,
  warn: Warn,
): Promise<Trace> {
  const table = new TraceTable(name);
  let importer: Importer | undefined;
  await readJsonEntries(blocks, head, name, warn, (entry) => {
    importer ??= importerFor(entry)(table);
    importer.add(entry);
  });
  if (!importer) throw emptyTraceError(name);
  const { format, header } = importer.finish();
  return makeTrace(makeHeader(header), table, format);
}

function importerFor(entry: JsonEntry): (table: TraceTable) => Importer {
  const hasAny = (...keys: string[]): boolean => keys.some((key) => entry.has(key));
  if (hasAny("requests")) return wekaImporter;
  if (hasAny("chat_id")) return bailianImporter;
  if (hasAny("new_input_length", "session_context", "wait_after_previous_response_s")) {
    return veekshaImporter;
  }
  if (hasAny("input_length", "output_length", "timestamp")) return mooncakeImporter;
  throw entry.error("", "not a trace format that we know; `replay convert --help` lists them");
}
