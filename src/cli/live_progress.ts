// The line that a live run keeps up to date on a terminal.
import { failedRequests } from "../summary/summary.ts";
import type { Status } from "../run/watch/status.ts";
import type { Progress } from "../run/watch/monitor.ts";
import { barText } from "./progress_bar.ts";
import { showStatusLater } from "./stdio.ts";
import { showNumber } from "./text_table.ts";

const BAR_WIDTH = 10;

/** The most telling figures come first, since a narrow terminal cuts off the rest. */
function progressLine(status: Status): string {
  const { phase, progress: { fraction, elapsed_s: elapsed }, recent } = status;
  const seconds = String(Math.floor(elapsed % 60)).padStart(2, "0");
  return [
    phase !== "running" && phase.toUpperCase(),
    fraction !== null && barText(fraction, BAR_WIDTH),
    `${Math.floor(elapsed / 60)}:${seconds}`,
    `${showNumber(status.completed_requests)} ok`,
    `${showNumber(failedRequests(status))} failed`,
    `${showNumber(recent.responses_per_sec)} req/s`,
    `${showNumber(recent.in_flight_requests)} in flight`,
    `${showNumber(Math.round(recent.tokens_per_sec))} tok/s`,
    recent.ttft_p99_ms !== null && `TTFT p99 ${showNumber(recent.ttft_p99_ms)} ms`,
  ].filter(Boolean).join("  ");
}

/** Shows the line, under a lasting one for each cause of failure when it first occurs. */
export function showProgress({ status, newCauses }: Progress): Promise<void> {
  const warnings = newCauses.map((cause) => `a request failed: ${cause}`);
  return showStatusLater(status.phase === "done" ? "" : progressLine(status), warnings);
}
