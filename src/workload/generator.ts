import type { Trace } from "../trace/trace.ts";
import { type ClientsOptions, synthesizeClients } from "./clients.ts";
import { synthesize, type SyntheticOptions } from "./synthetic.ts";
import { synthesizeUsers, type UsersOptions } from "./users.ts";

/** Any made-up workload, as plain data that an event log can hold. */
export type GeneratorOptions = SyntheticOptions | UsersOptions | ClientsOptions;

export function generate(generator: GeneratorOptions): Trace {
  if ("clients" in generator) return synthesizeClients(generator);
  return "users" in generator ? synthesizeUsers(generator) : synthesize(generator);
}
