// Which files of a folder are read, and which of them belong together.
import { InputError } from "../errors.ts";
import { jsonEntries, jsonStart } from "./import/json_reader.ts";
import type { JsonFormat } from "./import/reading.ts";
import { findLogFiles, findTraceFiles, type TraceFiles } from "./layout.ts";
import { fileBytes, openText } from "./text_source.ts";

const JSON_FILE = /\.(jsonl?|ndjson)(\.gz)?$/i;

/**
 * The files to read. Each group is the parts of one trace, and groups are laid over each other.
 * @param areParts The user says that the files are parts, whatever their format.
 */
export async function planFolder(folder: string, areParts: boolean): Promise<TraceFiles[][]> {
  const files = findTraceFiles(folder);
  const pairs = files.filter((file) => file.header !== undefined);
  if (pairs.length === 1 && !areParts) return [pairs];
  if (files.length === 1 && !JSON_FILE.test(files[0].data)) return [files];

  const formats = new Map<string, JsonFormat | undefined>();
  for (const { data } of files) {
    formats.set(data, JSON_FILE.test(data) ? await formatOf(data) : undefined);
  }
  const told = [...formats.values()];
  if (told.every((format) => format === undefined || format.folder === "tree")) {
    const logs = await agentLogs(folder, formats);
    if (logs.length > 0) return logs;
  }
  const isSpread = told.every((format) => format?.folder && format === told[0]);
  if (files.length === 1 || (files.length > 1 && (isSpread || areParts))) return [files];
  if (files.length > 1 && files.every(({ data }) => /\.json(\.gz)?$/i.test(data))) {
    return files.map((file) => [file]);
  }
  const names = files.slice(0, 3).map(({ data }) => data).join(", ");
  throw new InputError(
    files.length === 0
      ? `${folder} holds no trace; expected a .csv, .jsonl, .json or .parquet file in it`
      : `${folder} holds several traces (${names}, …); name one, lay them over each other with ` +
        "`replay convert FILE…`, or add --parts if they are parts of one",
  );
}

/** The logs of coding agents at any depth, a group for each tool. The tools' other files are not. */
async function agentLogs(
  folder: string,
  known: ReadonlyMap<string, JsonFormat | undefined>,
): Promise<TraceFiles[][]> {
  const groups = new Map<JsonFormat, TraceFiles[]>();
  for (const data of findLogFiles(folder)) {
    const format = known.has(data) ? known.get(data) : await formatOf(data);
    if (format?.folder !== "tree") continue;
    groups.get(format)?.push({ data }) ?? groups.set(format, [{ data }]);
  }
  return [...groups.values()];
}

async function formatOf(path: string): Promise<JsonFormat | undefined> {
  const bytes = fileBytes(path);
  try {
    const opened = await openText(bytes, path, () => {});
    if ("parquet" in opened || jsonStart(opened.head) < 0) return undefined;
    const { sampleJson } = await import("./import/json_formats.ts");
    return (await sampleJson(jsonEntries(opened.blocks, opened.head, path, () => {}))).format;
  } finally {
    await bytes.return(undefined);
  }
}
