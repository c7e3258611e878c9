// What `inspect` shows of an event log.
import type { LogEvent } from "./event_log.ts";
import type { LogHeader } from "./header.ts";
import type { SessionState } from "../../engine/session.ts";
import { InputError } from "../../errors.ts";
import { quote } from "../../trace/spelling.ts";
import type { Bytes } from "../../trace/text_source.ts";
import { scanLog } from "./reader.ts";

export interface LogQuery {
  /** Show every session's state at this moment. */
  readonly atUs?: number;
  /** Show this session's events. A lone request goes by `request-ID`. */
  readonly session?: string;
}

interface SessionView {
  session: string;
  state: SessionState;
  since_us: number;
  in_flight: number;
  ended: number;
}

export interface LogView {
  readonly version: number;
  readonly seed: number;
  readonly trace: LogHeader["trace"];
  readonly events: number;
  readonly duration_s: number;
  readonly damage: string | null;
  readonly at_us?: number;
  /** How many sessions are in each state, at `at_us` or at the end. */
  readonly states: Record<SessionState, number>;
  readonly sessions?: readonly SessionView[];
  readonly timeline?: readonly LogEvent[];
}

export async function viewLog(bytes: Bytes, name: string, query: LogQuery): Promise<LogView> {
  const { atUs = Infinity } = query;
  const views = new Map<number | undefined, SessionView>();
  const timeline: LogEvent[] = [];
  let spawn: LogEvent | undefined;
  let lastUs = 0;
  const { header, events, damage } = await scanLog(bytes, name, (event) => {
    lastUs = event.t;
    if (event.t > atUs || event.state === undefined) return;
    // A lone request has no name until its first event after the spawn.
    if (event.event === "spawn") return void (spawn = event);
    let view = views.get(event.ordinal);
    if (!view) {
      const session = event.session || `request-${event.request}`;
      view = { session, state: "spawned", since_us: event.t, in_flight: 0, ended: 0 };
      views.set(event.ordinal, view);
      if (session === query.session && spawn) timeline.push(spawn);
    }
    if (view.session === query.session) timeline.push(event);
    if (view.state !== event.state) view.since_us = event.t;
    view.state = event.state;
    if (event.event === "send") view.in_flight++;
    if (event.event !== "end") return;
    view.ended++;
    if (event.outcome !== "cancelled" && event.outcome !== "not_started") view.in_flight--;
  });
  if (query.session !== undefined && timeline.length === 0) {
    const some = [...views.values()].slice(0, 3).map((view) => quote(view.session)).join(", ");
    throw new InputError(`${name} has no session ${quote(query.session)}; it has ${some}, …`);
  }
  const states = { spawned: 0, ready: 0, executing: 0, waiting: 0, complete: 0 };
  for (const { state } of views.values()) states[state]++;
  return {
    version: header.version,
    seed: header.seed,
    trace: header.trace,
    events,
    duration_s: lastUs / 1e6,
    damage: damage ?? null,
    at_us: query.atUs,
    states,
    ...(query.session !== undefined ? { timeline } : query.atUs !== undefined && {
      sessions: [...views.values()],
    }),
  };
}
