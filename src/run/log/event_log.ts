// The event log: JSON Lines of a header, every event, and a footer that seals them.
import { createHash } from "node:crypto";
import { BLANK, type Fate } from "../../trace/record.ts";
import type { Observer, RequestEvent } from "../../engine/engine.ts";
import type { Request, Session, SessionState } from "../../engine/session.ts";
import type { Command } from "../../engine/scenario.ts";
import { headerLine, type LoggedRun } from "./header.ts";

export type { TraceOrigin } from "./header.ts";

/** A line between the header and the footer. */
export interface LogEvent {
  readonly t: number;
  readonly event: RequestEvent | "spawn" | "complete" | "command";
  /** The session's place in the run; lone requests have one too. */
  readonly ordinal?: number;
  readonly session?: string;
  /** The session's state after the event. */
  readonly state?: SessionState;
  readonly request?: number;
  readonly round?: number;
  readonly due_us?: number;
  readonly outcome?: Fate;
  readonly first_token_us?: number;
  readonly output_tokens?: number;
  readonly command?: Command;
}

/** The last line. The checksum covers every line before it, each with its newline. */
export interface LogFooter {
  readonly event: "footer";
  readonly count: number;
  readonly checksum: string;
}

/** Turns an engine's events into lines, and hands each to `onLine` without its newline. */
export function eventLines(onLine: (line: string) => void): Observer {
  const emit = (event: LogEvent): void => onLine(JSON.stringify(event));
  const about = (t: number, event: LogEvent["event"], session: Session): LogEvent => {
    return { t, event, ordinal: session.ordinal, session: session.id, state: session.state };
  };
  return {
    onSession: (type, session, t) => emit(about(t, type, session)),
    onRequest: (type, request, t) =>
      emit({ ...about(t, type, request.session), ...requestFields(type, request) }),
    onCommand: (command, t) => emit({ t, event: "command", command }),
  };
}

function requestFields(type: RequestEvent, request: Request): Partial<LogEvent> {
  const names = { request: request.plannedId, round: request.round };
  if (type === "schedule") return { ...names, due_us: request.dueUs };
  if (type !== "end") return names;
  return {
    ...names,
    outcome: request.fate,
    first_token_us: request.firstTokenUs === BLANK ? undefined : request.firstTokenUs,
    output_tokens: request.generatedTokens,
  };
}

/** The running checksum of a log's lines. */
export class LogChecksum {
  readonly #hash = createHash("sha256");

  add(line: string): void {
    this.#hash.update(`${line}\n`);
  }

  finish(): string {
    return `sha256:${this.#hash.digest("hex")}`;
  }
}

/** Writes a log through `write`, starting with its header. */
export class EventLog {
  /** Give this to `Engine.observe`. */
  readonly observer: Observer;
  readonly #write: (text: string) => void;
  readonly #checksum = new LogChecksum();
  #count = 0;

  constructor(run: LoggedRun, write: (text: string) => void) {
    this.#write = write;
    this.#add(headerLine(run));
    this.observer = eventLines((line) => {
      this.#count++;
      this.#add(line);
    });
  }

  /** Writes the footer. */
  seal(): void {
    const checksum = this.#checksum.finish();
    const footer: LogFooter = { event: "footer", count: this.#count, checksum };
    this.#write(`${JSON.stringify(footer)}\n`);
  }

  #add(line: string): void {
    this.#checksum.add(line);
    this.#write(`${line}\n`);
  }
}
