import { formatHeader, type TraceHeader } from "../trace/header.ts";
import type { Trace } from "../trace/trace.ts";
import { csvLines, inlineHeader } from "../trace/v2_writer.ts";
import { OutputFile } from "./output_file.ts";

/** The pair of files that `--trace-output PREFIX` names. A `.csv` or `.yaml` ending is dropped. */
export function tracePaths(prefix: string): { header: string; data: string } {
  const stem = prefix.replace(/\.(csv|ya?ml)$/i, "").replace(/\/$/, "/trace");
  return { header: `${stem}.yaml`, data: `${stem}.csv` };
}

/** Where a whole trace goes: a pair of files, or one stream on stdout for `-`. */
export class TraceOutput {
  /** Takes the lines of the CSV. */
  readonly data: OutputFile;
  readonly #header: OutputFile | undefined;
  readonly #headerOf: () => TraceHeader;

  /** @param headerOf Asked at the end, or at once for a stream. */
  constructor(prefix: string, headerOf: () => TraceHeader) {
    this.#headerOf = headerOf;
    const paths = tracePaths(prefix);
    this.data = new OutputFile(prefix === "-" ? prefix : paths.data, "--trace-output");
    if (prefix === "-") this.data.write(inlineHeader(headerOf()));
    else this.#header = new OutputFile(paths.header, "--trace-output");
  }

  commit(): void {
    this.#header?.write(formatHeader(this.#headerOf()));
    // Neither replaces an earlier file until both are on the disk.
    this.#header?.flush();
    this.data.commit();
    this.#header?.commit();
  }
}

export function writeTrace(prefix: string, trace: Trace): void {
  const output = new TraceOutput(prefix, () => trace.header);
  for (const line of csvLines(trace.table)) output.data.write(line);
  output.commit();
}
