// Runs an event log's scenario again, and compares the two event by event.
import { Engine } from "../../engine/engine.ts";
import { eventLines, type LogEvent } from "./event_log.ts";
import { loggedRun, type LogHeader } from "./header.ts";
import type { Target } from "../../engine/target.ts";
import type { Scenario } from "../../engine/scenario.ts";
import { Simulation } from "../../sim/simulation.ts";
import { BLANK } from "../../trace/record.ts";
import type { Bytes } from "../../trace/text_source.ts";
import type { Trace } from "../../trace/trace.ts";
import { traceDigest } from "../../trace/v2_writer.ts";
import { Workload } from "../../workload/workload.ts";
import { scanLog } from "./reader.ts";

export interface Difference {
  /** Counted from 1. */
  readonly event: number;
  readonly line: number;
  /** Null where that side had no more events. */
  readonly logged: LogEvent | null;
  readonly rerun: LogEvent | null;
}

export interface Verdict {
  readonly result: "identical" | "damaged_log" | "changed_trace" | "different";
  readonly message: string;
  readonly events: number;
  readonly first_difference: Difference | null;
}

/** A run that can be taken a little further at a time. A {@link Simulation} is one. */
type Rerun = Pick<Simulation, "engine" | "runSome" | "command">;

/** @param open Gives the log's bytes; it is read twice. */
export async function verifyLog(
  open: () => Bytes,
  name: string,
  traceOf: (header: LogHeader) => Promise<Trace>,
): Promise<Verdict> {
  const commands: LogEvent[] = [];
  const { header, events, damage } = await scanLog(open(), name, (event) => {
    if (event.command) commands.push(event);
  });
  const verdict = (result: Verdict["result"], message: string, found?: Difference): Verdict => {
    const where = found ? `; the first difference is event ${found.event}, line ${found.line}` : "";
    return { result, message: message + where, events, first_difference: found ?? null };
  };

  let difference;
  try {
    const trace = await traceOf(header);
    if (traceDigest(trace) !== header.trace.digest && !damage) {
      return verdict("changed_trace", `the trace has changed since the run: ${trace.table.source}`);
    }
    const { sessions, scenario, simulator } = loggedRun(header);
    const workload = new Workload(trace, sessions);
    const rerun = simulator
      ? new Simulation(workload, scenario, simulator)
      : await recordedRun(workload, scenario, open(), name);
    difference = await compare(rerunLines(rerun, commands), open(), name);
  } catch (error) {
    // A damaged header can describe a run that cannot be; the damage is then the finding.
    if (!damage) throw error;
  }
  if (damage) return verdict("damaged_log", `the log is damaged: ${damage}`, difference);
  if (difference) return verdict("different", "the run differs from the log", difference);
  return verdict("identical", `all ${events} events are identical`);
}

/** The engine against a target that ends each request as the live log says it ended. */
async function recordedRun(
  workload: Workload,
  scenario: Scenario,
  bytes: Bytes,
  name: string,
): Promise<Rerun> {
  const ends = new Map<number | undefined, LogEvent>();
  await scanLog(bytes, name, (event) => {
    if (event.event === "end") ends.set(event.request, event);
  });
  const target: Target = {
    send(request): void {
      const end = ends.get(request.plannedId);
      if (!end?.outcome) return;
      request.firstTokenUs = end.first_token_us ?? BLANK;
      request.generatedTokens = end.output_tokens ?? 0;
      if (!end.outcome.startsWith("still_")) engine.end(request, end.outcome, end.t);
    },
    abort: (request) => ends.get(request.plannedId)?.outcome === "still_running",
  };
  const engine: Engine = new Engine(workload, scenario, target);
  return {
    engine,
    runSome(_ticks, untilUs = Infinity): boolean {
      const nextUs = engine.nextTimeUs();
      if (nextUs > untilUs || nextUs === Infinity) return false;
      engine.tick(nextUs);
      return true;
    },
    command: (command, atUs = engine.nowUs) => engine.command(command, atUs),
  };
}

function* rerunLines(rerun: Rerun, commands: readonly LogEvent[]): Generator<string, undefined> {
  const lines: string[] = [];
  rerun.engine.observe(eventLines((line) => lines.push(line)));
  for (const { t, command } of [...commands, { t: Infinity, command: undefined }]) {
    while (rerun.runSome(64, t)) yield* lines.splice(0);
    if (command) rerun.command(command, t);
    yield* lines.splice(0);
  }
}

async function compare(
  lines: Iterator<string, undefined>,
  bytes: Bytes,
  name: string,
): Promise<Difference | undefined> {
  const parse = (text?: string): LogEvent | null => text === undefined ? null : JSON.parse(text);
  let difference: Difference | undefined;
  let count = 0;
  let lastLine = 1;
  await scanLog(bytes, name, (logged, text, line) => {
    if (difference) return;
    const { value } = lines.next();
    count++;
    lastLine = line;
    if (value !== text) difference = { event: count, line, logged, rerun: parse(value) };
  });
  const extra = difference ? undefined : lines.next().value;
  if (extra === undefined) return difference;
  return { event: count + 1, line: lastLine + 1, logged: null, rerun: parse(extra) };
}
