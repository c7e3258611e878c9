// The simulator as a latency profile has it. Options may change its limits, but not its speed.
import { basename } from "node:path";
import { InputError, type Warn } from "../errors.ts";
import { gpuKey, modelKey } from "../model/catalog.ts";
import { latencyOf, type Profile, readProfile, UNSTATED } from "../model/profile.ts";
import { DEFAULT_ROUTING } from "../routing/policies.ts";
import { simulatorConfig, type SimulatorOptions, UNLIMITED } from "../sim/config.ts";
import type { ProfiledConfig } from "../summary/profile_range.ts";
import { YamlFile } from "../trace/yaml_file.ts";
import { doubtOf, profileCaveats } from "./doubt.ts";

/** Where a job's messages go. By default, nowhere. */
export interface Voice {
  readonly warn?: Warn;
  /** Hears what is only good to know. */
  readonly note?: Warn;
}

/** A profile, with the file that it came from, if any. */
export type NamedProfile = Profile & { readonly source?: string };

export async function loadProfile(
  path: string,
  { warn = () => {} }: Voice = {},
): Promise<NamedProfile> {
  return { ...readProfile(await YamlFile.read(path, warn)), source: path };
}

export function profiledConfig(
  profile: NamedProfile,
  given: SimulatorOptions = {},
  { warn = () => {}, note = () => {} }: Voice = {},
): ProfiledConfig {
  const { server, seen, source = "the profile" } = profile;
  for (const caveat of profileCaveats(profile)) warn(`${source}: ${caveat}`);
  checkSameServer(given, server, source, warn);
  const fittedBlockTokens = server.block_size_in_tokens ?? UNSTATED.blockTokens;
  const blockTokens = given.blockTokens ?? fittedBlockTokens;
  const kvBlocksOf = (): number => {
    const blocks = server.total_kv_blocks;
    if (blocks) return Math.max(1, Math.floor(blocks * fittedBlockTokens / blockTokens));
    if (given.hardware !== undefined && given.model !== undefined) {
      return simulatorConfig({ ...given, blockTokens }).instance.kvBlocks;
    }
    warn(
      `${source} has no KV cache size, so the cache never fills, and a heavy load will look too ` +
        "good; give --total-kv-blocks",
    );
    return UNLIMITED.kvBlocks;
  };
  const { num_speculative_tokens: drafts, speculative_acceptance_length: acceptanceLength = 1 } =
    server;
  const policy = server.routing_policy;
  const config = simulatorConfig({
    ...given,
    ...{
      model: undefined,
      hardware: undefined,
      tp: undefined,
      quantization: undefined,
      expertParallel: undefined,
    },
    maxNumSeqs: given.maxNumSeqs ?? server.max_num_seqs ?? UNSTATED.maxNumSeqs,
    maxBatchedTokens: given.maxBatchedTokens ?? server.max_num_batched_tokens ??
      UNSTATED.maxBatchedTokens,
    longPrefillTokens: given.longPrefillTokens ?? server.long_prefill_token_threshold,
    blockTokens,
    kvBlocks: given.kvBlocks ?? kvBlocksOf(),
    maxModelLength: given.maxModelLength || (server.max_model_len ?? UNLIMITED.maxModelLength),
    scheduler: given.scheduler ?? server.scheduler,
    asyncScheduling: given.asyncScheduling ?? server.async_scheduling,
    instances: given.instances ?? server.num_instances,
    routing: given.routing ?? (policy && { ...DEFAULT_ROUTING, policy }),
    reservesWholePrompt: given.reservesWholePrompt ?? server.reserves_whole_prompt,
    uncapsLonePrefill: given.uncapsLonePrefill ?? server.uncaps_lone_prefill,
    prefixCaching: given.prefixCaching ?? server.enable_prefix_caching,
    speculation: given.speculation ?? (drafts ? { drafts, acceptanceLength } : undefined),
    latency: latencyOf(profile),
  });
  if (given.instances === undefined && config.instances > 1) {
    note(`simulating ${config.instances} instances, as in ${source}; --num-instances changes it`);
  }
  const doubt = doubtOf(profile, given, fittedBlockTokens / blockTokens);
  const model = nameOf(given.model) ?? server.model ?? "fitted";
  return { ...config, model, seen, doubt: { ...doubt, source: basename(source) } };
}

/** The name of a model or a GPU, given by that or by its description. */
export function nameOf(part: string | { readonly name: string } | undefined): string | undefined {
  return typeof part === "object" ? part.name : part;
}

/** A flag that names another deployment would be taken to predict it, which a profile cannot. */
function checkSameServer(
  given: SimulatorOptions,
  server: Profile["server"],
  source: string,
  warn: Warn,
): void {
  const keepsSpeed =
    `does not change the latencies of ${source}, which are those of the server that it was fitted on`;
  const keepsCache = `does not change the KV cache of ${source}; use --total-kv-blocks`;
  const memory = server.total_kv_blocks === undefined ? undefined : given.memoryUtilization;
  for (
    const [flag, asked, had, keyOf, effect] of [
      ["--model", nameOf(given.model), server.model, modelKey, keepsSpeed],
      ["--hardware", nameOf(given.hardware), server.hardware, gpuKey, keepsSpeed],
      ["--tp", given.tp, server.tp, String, keepsSpeed],
      ["--quantization", given.quantization, undefined, String, keepsSpeed],
      ["--kv-cache-dtype", given.kvBytes, undefined, String, keepsCache],
      [
        "--enable-expert-parallel",
        given.expertParallel || undefined,
        undefined,
        String,
        keepsSpeed,
      ],
      ["--dp", given.ranks, 1, String, keepsSpeed],
      [
        "--num-speculative-tokens",
        given.speculation?.drafts,
        server.num_speculative_tokens ?? 0,
        String,
        keepsSpeed,
      ],
      ["--gpu-memory-utilization", memory, server.gpu_memory_utilization, String, keepsCache],
    ] as const
  ) {
    if (asked === undefined || keyOf(String(asked)) === keyOf(String(had))) continue;
    if (had === undefined || flag === "--model") warn(`${flag} ${effect}`);
    else throw new InputError(`${flag} ${asked}, in place of ${had}, ${effect}; leave it out`);
  }
}
