import type { Host } from "../run/host.ts";
import { showProgress } from "./live_progress.ts";
import { OutputFile } from "./output_file.ts";
import { note, warn, warningsSoFar } from "./stdio.ts";

/** This process, as the host of a run. */
export const TERMINAL: Host = {
  warn,
  warnings: warningsSoFar,
  note,
  open: (path, flag) => new OutputFile(path, flag),
  onProgress: showProgress,
};
