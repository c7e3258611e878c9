// The simulator that the flags describe, by a model and a GPU or by a profile.
import { type SimulatorConfig, simulatorConfig } from "../../sim/config.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { refuseWithout } from "../flag.ts";
import { note, warn } from "../stdio.ts";
import {
  gpuOf,
  modelOf,
  type SimulatorFlags,
  simulatorOptionsOf,
  withHeaderSettings,
} from "./simulator.ts";

/** Without `--model`, the header's server stands in: its model, and its settings for that model. */
export async function simulatorConfigOf(
  given: SimulatorFlags,
  header?: TraceHeader,
): Promise<SimulatorConfig> {
  if (given.latencyProfile !== undefined) {
    return (await import("./profile.ts")).profiledConfigOf(given, given.latencyProfile);
  }
  const isNamed = given.model !== undefined || given.modelConfigFolder !== undefined;
  const server = !isNamed && header?.server?.model ? header.server : {};
  const flags = withHeaderSettings(given, server);
  const model = await modelOf(flags, server.model);
  const hardware = await gpuOf(flags);
  if (flags.latencyModel !== "trained-physics") {
    refuseWithout(flags, ["betaCoeffs"], "--latency-model trained-physics");
  }
  const config = simulatorConfig({ ...simulatorOptionsOf(flags), model, hardware });
  if (!isNamed) {
    const origin = server.model ? "the trace header's server" : "the default";
    const gpus = `${flags.tp ?? 1} × ${hardware.name}`;
    note(`simulating ${model.name} on ${gpus} (${origin}; --model changes it)`);
  }
  const { maxModelLength } = config.instance;
  if (maxModelLength > model.maxLength) {
    warn(`--max-model-len ${maxModelLength} is above the ${model.maxLength} of ${model.name}`);
  }
  return config;
}
