import type { TraceHeader } from "../header.ts";
import type { TraceRecord } from "../record.ts";
import type { JsonEntry } from "./json_entry.ts";

/** Turns the objects of one JSON format into rows of the table that it was made with. */
export interface Importer {
  add(entry: JsonEntry): void;
  /** Links the rows, and says what the format was and how its lengths are meant. */
  finish(): { format: string; header?: Partial<TraceHeader> };
}

/** The two columns that describe an entry's `hash_ids`, if it has any. */
export function hashFields(entry: JsonEntry, hashBlockTokens: number): Partial<TraceRecord> {
  const hashIds = entry.hashIds();
  return hashIds === "" ? {} : { hashIds, hashBlockTokens };
}
