// Reads an event log, and checks it against its footer.
import { type Bytes, textBlocks } from "../../trace/text_source.ts";
import { LogChecksum, type LogEvent, type LogFooter } from "./event_log.ts";
import { checkHeader, EVENT_LOG_FORMAT, type LogHeader } from "./header.ts";

export interface LogScan {
  readonly header: LogHeader;
  readonly events: number;
  /** What is wrong with the file itself, if anything. */
  readonly damage: string | undefined;
}

/** Whether a file that starts with this text is an event log. */
export function isEventLog(head: string): boolean {
  return head.trimStart().startsWith(`{"format":"${EVENT_LOG_FORMAT}"`);
}

/** Calls `onEvent` for each event with its text and line number. Blank lines are passed over. */
export async function scanLog(
  bytes: Bytes,
  name: string,
  onEvent: (event: LogEvent, text: string, line: number) => void,
): Promise<LogScan> {
  const checksum = new LogChecksum();
  let header: LogHeader | undefined;
  let footer: LogFooter | undefined;
  let damage: string | undefined;
  let events = 0;
  let line = 0;
  for await (const block of textBlocks(bytes, name, () => {})) {
    for (const text of block.replace(/(\r\n?|\n)$/, "").split(/\r\n?|\n/)) {
      line++;
      if (text.trim() === "") continue;
      const value = parseObject(text);
      if (!header) header = checkHeader(value, name);
      else if (footer) damage ??= `line ${line} follows the footer`;
      else if (value?.event === "footer") {
        footer = value as unknown as LogFooter;
        continue;
      } else if (typeof value?.t !== "number") damage ??= `line ${line} is not an event`;
      else {
        events++;
        onEvent(value as unknown as LogEvent, text, line);
      }
      checksum.add(text);
    }
  }
  header ??= checkHeader(undefined, name);
  if (!footer) damage ??= "it has no footer, so it was cut short";
  else if (footer.count !== events) {
    damage ??= `its footer counts ${footer.count} events, and it has ${events}`;
  } else if (footer.checksum !== checksum.finish()) damage ??= "its checksum does not match";
  return { header, events, damage };
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    // The caller names the line.
    return undefined;
  }
}
