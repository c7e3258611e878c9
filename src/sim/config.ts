// The simulator's configuration: plain data, with nothing left to look up.
import { DEFAULT_ROUTING, type RoutingConfig } from "../routing/policies.ts";
import type { ProgramOptions } from "../routing/program_scheduler.ts";
import type { InstanceConfig } from "../model/instance.ts";
import { instanceConfig, type InstanceOptions, modelIn } from "../model/instance_options.ts";
import type { Seen } from "../model/profile.ts";

export type { InstanceConfig };
export { SIMULATOR_DEFAULTS, UNLIMITED } from "../model/instance_options.ts";

export interface SimulatorConfig {
  /** The name that the server goes by. */
  readonly model: string;
  readonly instance: InstanceConfig;
  readonly instances: number;
  readonly routing: RoutingConfig;
  /** With this, the program scheduler routes, and `routing` is not read. */
  readonly programs?: ProgramOptions;
  /** What a fitted latency model was fitted on. It changes no result. */
  readonly seen?: Seen;
}

/** What a user may choose. Everything has a default. */
export interface SimulatorOptions extends InstanceOptions {
  readonly instances?: number;
  readonly routing?: RoutingConfig;
  readonly programs?: ProgramOptions;
}

/** Fills in the defaults, and derives what follows from the model and the GPU. */
export function simulatorConfig(options: SimulatorOptions = {}): SimulatorConfig {
  return {
    model: modelIn(options).name,
    instance: instanceConfig(options),
    instances: options.instances ?? 1,
    routing: options.routing ?? DEFAULT_ROUTING,
    ...(options.programs && { programs: options.programs }),
  };
}
