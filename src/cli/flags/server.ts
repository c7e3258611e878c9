// Where `serve` and `proxy` listen.
import type { Option } from "commander";
import { isLoopback } from "../../http/loopback.ts";
import { flag } from "../flag.ts";
import { isTerminal, note, print, STDOUT, warn } from "../stdio.ts";
import { wholeIn } from "../values.ts";

export interface ServerFlags {
  readonly host?: string;
  readonly port?: number;
}

export function serverFlags(defaultPort: number): Option[] {
  return [
    flag("--host <address>", "default 127.0.0.1"),
    flag("--port <n>", `default ${defaultPort}; 0 takes any free one`, wholeIn(0, 65_535)),
  ];
}

/** Says that a server is listening: to a person on stderr, and to a script on stdout if free. */
export function announce(doing: string, url: string, host?: string, stdoutIsFree = true): void {
  if (host !== undefined && !isLoopback(host)) {
    warn(`anyone who can reach ${host} can use this server`);
  }
  note(`${doing} on ${url}`);
  if (stdoutIsFree && !isTerminal(STDOUT)) print(`${url}\n`);
}
