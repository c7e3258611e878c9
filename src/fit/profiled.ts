// The simulator as a latency profile has it. Flags may change its limits, but not its speed.
import { InputError } from "../errors.ts";
import { modelKey } from "../model/catalog.ts";
import {
  SIMULATOR_DEFAULTS,
  type SimulatorConfig,
  simulatorConfig,
  UNLIMITED,
} from "../sim/config.ts";
import { latencyOf, type Profile, readProfile } from "../model/profile.ts";
import { bareName } from "../trace/spelling.ts";
import { YamlFile } from "../trace/yaml_file.ts";
import { flagName, refuseTogether } from "../cli/flag.ts";
import { claimInput } from "../cli/output_file.ts";
import { note, warn } from "../cli/stdio.ts";
import { gpuOf, modelOf, type SimulatorFlags, simulatorOptionsOf } from "../cli/flags/simulator.ts";

export async function profiledConfigOf(
  flags: SimulatorFlags,
  path: string,
): Promise<SimulatorConfig> {
  refuseTogether(flags, ["latencyProfile", "latencyModel"]);
  refuseTogether(flags, ["latencyProfile", "betaCoeffs"]);
  claimInput(path);
  const profile = readProfile(await YamlFile.read(path, warn));
  const { server, seen } = profile;
  checkSameServer(flags, server, path);
  const options = simulatorOptionsOf({
    ...flags,
    maxNumSeqs: flags.maxNumSeqs ?? server.max_num_seqs,
    maxNumBatchedTokens: flags.maxNumBatchedTokens ?? server.max_num_batched_tokens,
    longPrefillTokenThreshold: flags.longPrefillTokenThreshold ??
      server.long_prefill_token_threshold,
    blockSizeInTokens: flags.blockSizeInTokens ?? server.block_size_in_tokens,
    maxModelLen: flags.maxModelLen || (server.max_model_len ?? UNLIMITED.maxModelLength),
    scheduler: flags.scheduler ?? server.scheduler,
    asyncScheduling: flags.asyncScheduling ?? server.async_scheduling,
    numInstances: flags.numInstances ?? server.num_instances,
  });
  const kvBlocks = flags.totalKvBlocks ?? await kvBlocksOf(flags, server, path);
  const config = simulatorConfig({ ...options, kvBlocks, latency: latencyOf(profile) });
  if (flags.numInstances === undefined && config.instances > 1) {
    note(`simulating ${config.instances} instances, as in ${path}; --num-instances changes it`);
  }
  return { ...config, model: flags.model ?? server.model ?? "fitted", seen };
}

/** A flag that names another deployment would be taken to predict it, which a profile cannot. */
function checkSameServer(flags: SimulatorFlags, server: Profile["server"], path: string): void {
  const fitted = {
    model: server.model,
    hardware: server.hardware,
    tp: server.tp,
    gpuMemoryUtilization: server.gpu_memory_utilization,
  };
  for (const key of Object.keys(fitted) as (keyof typeof fitted)[]) {
    const [asked, had] = [flags[key], fitted[key]];
    const keyOf = key === "model" ? modelKey : key === "hardware" ? bareName : String;
    if (asked === undefined || keyOf(String(asked)) === keyOf(String(had))) continue;
    const isMemory = key === "gpuMemoryUtilization";
    if (isMemory && server.total_kv_blocks === undefined) continue;
    const effect = isMemory
      ? `does not change the KV cache of ${path}; use --total-kv-blocks`
      : `does not change the latencies of ${path}, which are those of the server that it was fitted on`;
    if (had === undefined || key === "model") warn(`${flagName(key)} ${effect}`);
    else {throw new InputError(
        `${flagName(key)} ${asked}, in place of ${had}, ${effect}; leave it out`,
      );}
  }
}

async function kvBlocksOf(
  flags: SimulatorFlags,
  server: Profile["server"],
  path: string,
): Promise<number> {
  const { total_kv_blocks: blocks, block_size_in_tokens = SIMULATOR_DEFAULTS.blockTokens } = server;
  const blockTokens = flags.blockSizeInTokens ?? block_size_in_tokens;
  if (blocks) return Math.max(1, Math.floor(blocks * block_size_in_tokens / blockTokens));
  if (flags.hardware !== undefined && (flags.model ?? flags.modelConfigFolder) !== undefined) {
    const deployment = { model: await modelOf(flags), hardware: await gpuOf(flags) };
    const options = { ...simulatorOptionsOf(flags), ...deployment, blockTokens };
    return simulatorConfig(options).instance.kvBlocks;
  }
  warn(
    `${path} has no KV cache size, so the cache never fills, and a heavy load will look too good; ` +
      "give --total-kv-blocks",
  );
  return UNLIMITED.kvBlocks;
}
