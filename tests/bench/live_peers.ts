// Runs other load generators against a loopback server, for comparison.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** A request at a time in milliseconds. */
export type PeerRequest = { timestamp: number; text_input: string; output_length: number };

/**
 * AIPerf's command line and environment, or undefined without AIPERF_BIN. It stays offline, with a
 * stand-in tokenizer, since it is told to take its counts from the server.
 */
export function aiperf(url: string, requests: PeerRequest[], folder: string) {
  if (!process.env.AIPERF_BIN) return undefined;
  const repository = join(folder, "hub/models--bench--words");
  const revision = "0".repeat(40);
  const files = {
    "refs/main": revision,
    [`snapshots/${revision}/config.json`]: "{}",
    [`snapshots/${revision}/tokenizer_config.json`]: JSON.stringify({
      tokenizer_class: "PreTrainedTokenizerFast",
      eos_token: "?",
    }),
    [`snapshots/${revision}/tokenizer.json`]: JSON.stringify({
      added_tokens: [],
      pre_tokenizer: { type: "Whitespace" },
      model: { type: "WordLevel", vocab: { "?": 0, the: 1 }, unk_token: "?" },
    }),
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(join(repository, name, ".."), { recursive: true });
    writeFileSync(join(repository, name), text);
  }
  const input = join(folder, "aiperf.jsonl");
  writeFileSync(input, requests.map((request) => JSON.stringify(request)).join("\n"));
  const flags =
    "profile -m bench --endpoint-type completions --streaming --tokenizer bench/words " +
    "--use-server-token-count --no-gpu-telemetry --no-server-metrics --ui-type none " +
    "--custom-dataset-type mooncake_trace --fixed-schedule";
  const places = ["--url", url, "--input-file", input, "--artifact-dir", join(folder, "aiperf")];
  return {
    command: [process.env.AIPERF_BIN, ...flags.split(" "), ...places],
    env: { ...process.env, HF_HUB_OFFLINE: "1", HF_HUB_CACHE: join(folder, "hub") },
    results: () =>
      JSON.parse(readFileSync(join(folder, "aiperf/profile_export_aiperf.json"), "utf8")),
  };
}

/** The command line of `blis observe` for streams that all start at once; undefined without BLIS_DIR. */
export function blisObserve(url: string, streams: number, tokens: number, folder: string) {
  if (!process.env.BLIS_DIR) return undefined;
  const constant = (value) => ({ type: "constant", params: { value } });
  const client = {
    id: "bench",
    rate_fraction: 1,
    streaming: true,
    arrival: { process: "constant" },
    input_distribution: constant(16),
    output_distribution: constant(tokens),
  };
  const spec = join(folder, "spec.yaml");
  writeFileSync(
    spec,
    JSON.stringify({ version: "2", aggregate_rate: 1e5, num_requests: streams, clients: [client] }),
  );
  return [
    ...[join(process.env.BLIS_DIR, "blis"), "observe", "--server-url", url, "--model", "bench"],
    ...["--workload-spec", spec, "--max-concurrency", String(streams)],
    ...["--trace-header", join(folder, "blis.yaml"), "--trace-data", join(folder, "blis.csv")],
  ];
}
