// The status server's address and token.
import process from "node:process";
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import { isLoopback } from "../../http/loopback.ts";
import { flag, group, refuseWithout } from "../flag.ts";
import { wholeIn } from "../values.ts";

export interface StatusFlags {
  readonly statusPort?: number;
  readonly statusHost?: string;
  readonly statusToken?: string;
}

/** Where the status server listens, and what it asks of callers. */
export interface StatusAddress {
  readonly host: string;
  readonly port: number;
  readonly token?: string;
}

export function statusFlags(): Option[] {
  return group("Status server", [
    flag(
      "--status-port <port>",
      "serve a dashboard, controls and metrics while the run lasts (0: any free port)",
      wholeIn(0, 65535),
    ),
    flag("--status-host <address>", "where to listen (default 127.0.0.1); any other needs a token"),
    flag("--status-token <token>", "what callers must send (default: $REPLAY_STATUS_TOKEN)"),
  ]);
}

export function statusTokenOf(flags: StatusFlags): string | undefined {
  return flags.statusToken || process.env.REPLAY_STATUS_TOKEN || undefined;
}

/** Undefined if no server is asked for. */
export function statusAddressOf(flags: StatusFlags): StatusAddress | undefined {
  const { statusPort: port, statusHost: host = "127.0.0.1" } = flags;
  if (port === undefined) return void refuseWithout(flags, ["statusHost"], "--status-port");
  const token = statusTokenOf(flags);
  if (token !== undefined || isLoopback(host)) return { host, port, token };
  throw new InputError(
    `--status-host ${host} would let others steer the run; set REPLAY_STATUS_TOKEN or ` +
      "--status-token, or keep to loopback and use an SSH tunnel",
  );
}
