import { formatHeader } from "../trace/header.ts";
import type { Trace } from "../trace/trace.ts";
import { csvLines, inlineHeader } from "../trace/v2_writer.ts";
import { OutputFile } from "./output_file.ts";

/** The pair of files that `--trace-output PREFIX` names. A `.csv` or `.yaml` ending is dropped. */
export function tracePaths(prefix: string): { header: string; data: string } {
  if (prefix === "-") return { header: prefix, data: prefix };
  const stem = prefix.replace(/\.(csv|ya?ml)$/i, "").replace(/\/$/, "/trace");
  return { header: `${stem}.yaml`, data: `${stem}.csv` };
}

/** Writes a whole trace: a pair of files, or one stream on stdout for `-`. */
export function writeTrace(prefix: string, { header, table }: Trace): void {
  const paths = tracePaths(prefix);
  const data = new OutputFile(paths.data, "--trace-output");
  const head = prefix === "-" ? undefined : new OutputFile(paths.header, "--trace-output");
  (head ?? data).write(head ? formatHeader(header) : inlineHeader(header));
  for (const line of csvLines(table)) data.write(line);
  // Neither replaces an earlier file until both are on the disk.
  head?.flush();
  data.commit();
  head?.commit();
}
