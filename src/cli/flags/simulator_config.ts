// The simulator that the flags describe, by a model and a GPU or by a profile.
import { InputError } from "../../errors.ts";
import { DEFAULT_GPU, findGpu } from "../../model/catalog.ts";
import { ENGINES } from "../../model/deployment.ts";
import { type SimulatorConfig, simulatorConfig } from "../../sim/config.ts";
import { gpuCount } from "../../sim/fleet/options.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { refuseWithout } from "../flag.ts";
import { note, warn } from "../stdio.ts";
import { gpusOf, modelOf, withHeaderSettings } from "./instance.ts";
import { type SimulatorFlags, simulatorOptionsOf } from "./simulator.ts";

/** Without `--model`, the header's server stands in: its model, and its settings for that model. */
export async function simulatorConfigOf(
  given: SimulatorFlags,
  header?: TraceHeader,
): Promise<SimulatorConfig> {
  if (given.latencyProfile !== undefined) {
    if (header?.kv_offload && given.kvOffloadingSize === undefined) {
      warn(
        "the trace header's kv_offload is not simulated with --latency-profile, which has no " +
          "block size in bytes; --kv-offloading-size 0 silences this",
      );
    }
    return (await import("./profile.ts")).profiledConfigOf(given, given.latencyProfile);
  }
  const isNamed = given.model !== undefined || given.modelConfigFolder !== undefined;
  const server = !isNamed && header?.server?.model ? header.server : {};
  const flags = withHeaderSettings(given, server);
  const model = await modelOf(flags, server.model);
  const gpus = await gpusOf(flags);
  const hardware = findGpu(flags.hardware ?? DEFAULT_GPU, gpus);
  if (flags.latencyModel !== "trained-physics") {
    refuseWithout(flags, ["betaCoeffs"], "--latency-model trained-physics");
  }
  const options = simulatorOptionsOf(flags, header);
  if (flags.serverType !== undefined && !options.engine) {
    throw new InputError(
      `--server-type ${flags.serverType} cannot be simulated; use ${ENGINES.join(", ")}, ` +
        "or a --latency-profile of that server",
    );
  }
  const config = simulatorConfig({ ...options, model, hardware, gpus });
  if (!isNamed) {
    const origin = server.model ? "the trace header's server" : "the default";
    const on = `${gpuCount(config)} × ${hardware.name}`;
    note(`simulating ${model.name} on ${on} (${origin}; --model changes it)`);
  }
  const { maxModelLength, facts } = config.instance;
  facts?.caveats.forEach((caveat) => warn(caveat));
  if (maxModelLength > model.maxLength) {
    warn(`--max-model-len ${maxModelLength} is above the ${model.maxLength} of ${model.name}`);
  }
  return config;
}
