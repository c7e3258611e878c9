// The simulator flags, where the model and the GPU may be names that the catalog lacks.
import { loadProfile, profiledConfig } from "../../fit/profiled.ts";
import type { SimulatorConfig, SimulatorOptions } from "../../sim/config.ts";
import { refuseTogether } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { note, warn } from "../stdio.ts";
import { describedModelOf } from "./instance.ts";
import { gpuOf, type SimulatorFlags, simulatorOptionsOf } from "./simulator.ts";

export async function profiledConfigOf(
  flags: SimulatorFlags,
  path: string,
): Promise<SimulatorConfig> {
  refuseTogether(flags, ["latencyProfile", "latencyModel"]);
  refuseTogether(flags, ["latencyProfile", "betaCoeffs"]);
  claimInput(path);
  const profile = await loadProfile(path, { warn });
  return profiledConfig(profile, await givenServerOf(flags), { warn, note });
}

/** Only a model or a GPU that a file describes is looked up. */
export async function givenServerOf(flags: SimulatorFlags): Promise<SimulatorOptions> {
  const { model, hardware, hardwareConfig } = flags;
  const options = simulatorOptionsOf(flags);
  return {
    ...options,
    routing: flags.routingPolicy === undefined ? undefined : options.routing,
    model: await describedModelOf(flags) ?? model,
    hardware: hardware !== undefined && hardwareConfig !== undefined
      ? await gpuOf(flags)
      : hardware,
  };
}
