// Everything that makes a sweep's answers less than the whole story.
import type { Warn } from "../../errors.ts";
import { type CellResult, type Point, settingsLabel, type SweepResult } from "./result.ts";

/** A run of fewer rarely meets the bursts that decide a tail. */
const FEW_REQUESTS = 1000;

export function findingsOf({ results, search }: Pick<SweepResult, "results" | "search">): string[] {
  return results.flatMap((cell) => warningsOf(cell, search).map((text) => inCell(cell, text)));
}

/** A `warn` that says each thing once, and all that it has said. */
export function keepingWarnings(hear?: Warn): { warnings: ReadonlySet<string>; warn: Warn } {
  const warnings = new Set<string>();
  const warn = (message: string): void => {
    if (!warnings.has(message)) hear?.(message);
    warnings.add(message);
  };
  return { warnings, warn };
}

export function inCell({ settings }: Pick<CellResult, "settings">, message: string): string {
  return [settingsLabel(settings), message].filter(Boolean).join(": ");
}

function warningsOf(cell: CellResult, search: SweepResult["search"]): string[] {
  const { status, message, points, answer } = cell;
  if (status === "does_not_fit") return [message];
  if (points.length === 0) return [];
  if (!search) {
    const [{ warnings, slo_unjudged_requests: unjudged }] = points;
    return [...warnings, ...unjudged ? [`${unjudged} requests cannot be judged by the SLO`] : []];
  }
  const easiestFirst = search === "instances" ? points.toReversed() : points;
  const at = easiestFirst.findIndex((point) => point.value === answer);
  const odd = easiestFirst.slice(0, Math.max(0, at)).find((point) => !point.passed);
  const [chosen, beyond] = [easiestFirst[at], easiestFirst[at + 1]];
  const brief = (seconds: number): number => Number(seconds.toPrecision(3));
  return [
    status !== "found" && message,
    ...cell.doubts,
    chosen && (chosen.queue === "unknown" || chosen.injected_requests < FEW_REQUESTS) &&
    `at ${answer}, ${chosen.injected_requests} requests over ${brief(chosen.window_s)} s, ` +
      `in sessions of ${brief(chosen.mean_session_s)} s, are too few to show a steady ` +
      "state, so the answer may be too good; raise --duration or --num-sessions",
    odd && `${odd.value} fails although ${answer} passes (${odd.shortfall}); allow a margin`,
    ...warningsAround(chosen, beyond),
  ].filter((message) => typeof message === "string");
}

/** The answer rests on both points. A warning that they share, but for its figures, shows once. */
function warningsAround(...points: (Point | undefined)[]): string[] {
  const byKind = new Map<string, string>();
  for (const { value, warnings } of points.filter((point) => point !== undefined)) {
    for (const warning of warnings) {
      const kind = warning.replace(/[\d.]+/g, "");
      if (!byKind.has(kind)) byKind.set(kind, `at ${value}: ${warning}`);
    }
  }
  return [...byKind.values()];
}
