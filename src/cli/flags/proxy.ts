// The proxy's backends, what it records, and its limits.
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import { secretsInFields } from "../../live/secrets.ts";
import { parseGivenUrl } from "../../live/server_url.ts";
import { openFileLimit, streamsAllowed } from "../../http/file_limit.ts";
import { BackendPaths } from "../../proxy/backend_paths.ts";
import type { ProxySettings } from "../../proxy/proxy.ts";
import { flag, group, refuseWithout, repeatedFlag } from "../flag.ts";
import { wholeIn } from "../values.ts";
import { caFileFlag, egressOf, headerName, proxyUrlFlag, readCertificates } from "./live.ts";
import { periodUs, type ProgramFlags, programFlags, programOptionsOf } from "./programs.ts";
import { type ServerFlags, serverFlags } from "./server.ts";
import { type StatusFlags, statusFlags } from "./status.ts";

export interface ProxyFlags extends ServerFlags, ProgramFlags, StatusFlags {
  readonly backends?: string[];
  readonly caFile?: string;
  readonly proxyUrl?: string;
  readonly traceOutput?: string;
  readonly sessionHeader?: string;
  readonly hashBlockSize?: number;
  readonly askUsage?: boolean;
  readonly kvCapacityTokens?: number;
  readonly maxBodyBytes?: number;
  readonly maxOpenRequests?: number;
  /** In microseconds, once parsed. */
  readonly sessionTimeout?: number;
  readonly maxIdleSessions?: number;
}

export const DEFAULT_PORT = 9000;
export const DEFAULT_BODY_BYTES = 32 << 20;
const DEFAULT_OPEN_REQUESTS = 10_000;
const DEFAULT_BLOCK_TOKENS = 16;
const DEFAULT_SESSION_TIMEOUT_US = 3600e6;

export function proxyFlags(): Option[] {
  return [
    ...group("Proxy", [
      // Checked later, by code whose messages do not quote a URL, which may hold a key.
      repeatedFlag("--backends <urls>", "servers of one model, with commas between them", String),
      caFileFlag(),
      proxyUrlFlag(),
      ...serverFlags(DEFAULT_PORT),
    ]),
    ...group("Recording", [
      flag("--trace-output <prefix>", "write PREFIX.yaml and PREFIX.csv; - is stdout"),
      flag("--session-header <name>", "the header that names a request's session"),
      flag(
        "--hash-block-size <n>",
        `tokens in a hashed block of a prompt (default ${DEFAULT_BLOCK_TOKENS})`,
        wholeIn(1, 2 ** 16),
      ),
      flag("--no-ask-usage", "never add stream_options; lengths may then be estimates"),
    ]),
    ...group("Scheduling", [
      ...programFlags(),
      flag(
        "--kv-capacity-tokens <n>",
        "the size of each backend's KV cache (default: ask the backend)",
        wholeIn(1, 2 ** 40),
      ),
    ]),
    ...group("Limits", [
      flag(
        "--max-body-bytes <n>",
        "a longer request gets 413 (default 32 MiB)",
        wholeIn(1, 2 ** 28),
      ),
      flag(
        "--max-open-requests <n>",
        `one more gets 503 (default ${DEFAULT_OPEN_REQUESTS}, if the file limit allows)`,
        wholeIn(1),
      ),
      flag("--session-timeout <time>", "forget a session idle for so long (default 1h)", periodUs),
      flag(
        "--max-idle-sessions <n>",
        "forget the oldest beyond these (default 100000)",
        wholeIn(1),
      ),
    ]),
    ...statusFlags(),
  ];
}

export function proxyOptionsOf(flags: ProxyFlags): ProxySettings {
  const programs = programOptionsOf(flags);
  if (programs.router !== "tr") refuseWithout(flags, ["kvCapacityTokens"], "--router tr");
  const maxIdleSessions = flags.maxIdleSessions ?? programs.maxIdlePrograms;
  // Each request takes a socket on either side.
  const sockets = streamsAllowed(openFileLimit(), 2);
  return {
    backends: backendsOf(flags.backends ?? []),
    ca: flags.caFile === undefined ? undefined : readCertificates(flags.caFile),
    ...egressOf(flags),
    programs: { ...programs, maxIdlePrograms: maxIdleSessions },
    capacityTokens: flags.kvCapacityTokens,
    sessionHeader: flags.sessionHeader === undefined
      ? undefined
      : sessionHeader(flags.sessionHeader),
    askUsage: flags.askUsage !== false,
    hashBlockTokens: flags.hashBlockSize ?? DEFAULT_BLOCK_TOKENS,
    maxOpenRequests: Math.min(
      flags.maxOpenRequests ?? DEFAULT_OPEN_REQUESTS,
      Math.floor(sockets / 2),
    ),
    idleTimeoutUs: flags.sessionTimeout ?? DEFAULT_SESSION_TIMEOUT_US,
    maxIdleSessions,
  };
}

function backendsOf(lists: readonly string[]): URL[] {
  if (lists.length === 0) throw new InputError("name the servers with --backends URL[,URL…]");
  const urls = lists.flatMap((list) => list.split(",")).map((text) => {
    const url = parseGivenUrl(text, "each of --backends");
    if (secretsInFields(Object.fromEntries(url.searchParams)).length === 0) return url;
    throw new InputError("--backends must not hold a key in its query; each client sends its own");
  });
  const names = urls.map((url) => url.origin + new BackendPaths(url).root);
  const twice = names.find((name, at) => names.indexOf(name) < at);
  if (twice) throw new InputError(`--backends names ${twice} twice; keep one`);
  return urls;
}

function sessionHeader(text: string): string {
  const name = headerName(text, "--session-header");
  if (!/authorization|cookie|api-?key|token|secret/.test(name)) return name;
  throw new InputError(
    `--session-header ${name} would put credentials in the trace as session ids; choose another`,
  );
}
