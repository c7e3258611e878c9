// The simulator's configuration: plain data, with nothing left to look up.
import { InputError } from "../errors.ts";
import type { InstanceConfig } from "../model/instance.ts";
import { modelIn } from "../model/instance_options.ts";
import type { Seen } from "../model/profile.ts";
import type { ProgramOptions } from "../routing/program_scheduler.ts";
import { fleetConfig, type FleetOptions } from "./fleet/options.ts";
import type { FleetConfig } from "./fleet/settings.ts";

export type { InstanceConfig };
export { SIMULATOR_DEFAULTS, UNLIMITED } from "../model/instance_options.ts";

export interface SimulatorConfig extends FleetConfig {
  /** The name that the server goes by. */
  readonly model: string;
  /** With this, the program scheduler routes, and `routing` is not read. */
  readonly programs?: ProgramOptions;
  /** What a fitted latency model was fitted on. It changes no result. */
  readonly seen?: Seen;
}

/** What a user may choose. Everything has a default. */
export interface SimulatorOptions extends FleetOptions {
  readonly programs?: ProgramOptions;
}

/** Fills in the defaults, and derives what follows from the model and the GPU. */
export function simulatorConfig(options: SimulatorOptions = {}): SimulatorConfig {
  const { programs } = options;
  const rival = (options.pools && "--prefill-instances") ||
    (options.gateway && "a gateway's admission or --flow-control") ||
    (options.scrapeUs && "--snapshot-refresh-interval");
  if (programs && rival) {
    throw new InputError(`--router places and holds requests itself, so it excludes ${rival}`);
  }
  return { model: modelIn(options).name, ...fleetConfig(options), ...(programs && { programs }) };
}
