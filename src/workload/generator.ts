import { InputError } from "../errors.ts";
import { LIMITS } from "../trace/limits.ts";
import type { Trace } from "../trace/trace.ts";
import { type Client, type ClientsOptions, synthesizeClients } from "./clients.ts";
import { synthesize, type SyntheticOptions } from "./synthetic.ts";
import { synthesizeUsers, type UsersOptions } from "./users.ts";

/** Any made-up workload, as plain data that an event log can hold. */
export type GeneratorOptions = SyntheticOptions | UsersOptions | ClientsOptions;

/** Quicker than any server streams under load, so that users with this pace never run dry. */
const FASTEST_TOKEN_US = 1000;

export function generate(generator: GeneratorOptions): Trace {
  if (isSpec(generator)) return synthesizeClients(generator);
  return "users" in generator ? synthesizeUsers(generator) : synthesize(generator);
}

/** Whether the options came from a workload spec. */
export function isSpec(generator: GeneratorOptions): generator is ClientsOptions {
  return "clients" in generator;
}

/** Gives users enough requests to keep going until a run is cut at `horizonUs`. */
export function lastingUntil(options: ClientsOptions, horizonUs: number): ClientsOptions {
  return { ...options, horizonUs, userTokenUs: FASTEST_TOKEN_US };
}

/** Refuses clients that would never end, or that would outgrow a trace. */
export function checkSize(options: ClientsOptions, name: string): void {
  const { clients, requests, horizonUs = Infinity } = options;
  const rowsOf = (client: Client): number => sessionsOf(client, horizonUs) * client.rounds;
  const rows = clients.reduce((sum, client) => sum + rowsOf(client), 0);
  // A counted window is laid out whole, however few of its sessions are taken.
  for (const { sessions = 0 } of clients.flatMap(({ windows = [] }) => windows)) {
    refuseTooMany(sessions, "lower the rate, or shorten the window");
  }
  if (requests !== undefined) return;
  if (rows < Infinity) return refuseTooMany(rows);
  throw new InputError(
    `${name} has no end; give it num_requests or horizon, or add --num-requests`,
  );
}

export function refuseTooMany(requests: number, remedy = "lower one, or add --num-requests"): void {
  if (requests <= LIMITS.rows) return;
  throw new InputError(`that rate for that long is over ${LIMITS.rows} requests; ${remedy}`);
}

/** Roughly how many sessions a client starts. */
function sessionsOf(client: Client, horizonUs: number): number {
  const { gaps, windows = [{ startUs: 0, endUs: Infinity }], copies = 1, users } = client;
  if (users) return users * horizonUs / (client.thinkTimeUs + 1e6);
  if (client.singleSession) return copies;
  const meanGapUs = gaps.scaleUs * (gaps.process === "gamma" ? gaps.shape : 1);
  return windows.reduce((sum, { startUs, endUs, sessions }) => {
    const activeUs = Math.max(0, Math.min(endUs, horizonUs) - startUs);
    return sum +
      (sessions === undefined ? copies / meanGapUs : sessions / (endUs - startUs)) * activeUs;
  }, 0);
}
