// The simulator as a whole process, beside BLIS and NVIDIA's aisimulate.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, optional, show, target } from "./measure.ts";

using folder = scratch();

function flagsFor(requests) {
  const prefix = folder.path(`chats-${requests}`);
  measure([process.execPath, join(import.meta.dirname, "chats.ts"), requests, prefix]);
  return [
    ...["--trace-header", `${prefix}.yaml`, "--trace-data", `${prefix}.csv`],
    ...["--model", "meta-llama/llama-3.1-8b-instruct", "--hardware", "H100", "--tp", 1],
    ...["--latency-model", "trained-physics", "--session-mode", "closed-loop"],
  ];
}

function replay(what, flags, requests, runs) {
  const result = measure([BINARY, ...flags], { runs });
  assert.equal(JSON.parse(result.stdout).completed_requests, requests);
  show(`replay, ${what}`, result);
  return result;
}

const blisFolder = optional("BLIS_DIR", "the comparison with BLIS");
const ours = {};
for (const [requests, speedup] of [[10_000, 30], [100_000, 80], [1_000_000]]) {
  const flags = flagsFor(requests);
  ours[requests] = replay(`${requests} requests`, flags, requests, speedup ? 7 : 3);
  if (!blisFolder || !speedup) continue;
  const fastest = ["--cache-signal-delay", 0, "--horizon", 1e15];
  const blis = measure([resolve(blisFolder, "blis"), "replay", ...flags, ...fastest], {
    cwd: blisFolder,
  });
  assert.match(blis.stdout, new RegExp(`"completed_requests": ${requests}\\b`));
  show(`BLIS, ${requests} requests`, blis);
  // A shared host's speed drifts within the minute that BLIS takes, so ours is timed on both sides.
  const after = replay(`${requests} requests, again`, flags, requests, 7);
  const seconds = (ours[requests].seconds + after.seconds) / 2;
  target(`times as fast on ${requests}`, blis.seconds / seconds, { atLeast: speedup });
}
target("time of 1,000,000 over 100,000", ours[1e6].seconds / ours[1e5].seconds, { atMost: 11 });
target("MiB for 1,000,000", ours[1e6].mib, { atMost: 600 });

const crowd = replay(
  "100,000 sessions at once",
  [...flagsFor(500_000), "--concurrent-sessions", 1e5],
  500_000,
  1,
);
assert.equal(JSON.parse(crowd.stdout).engine.peak_active_sessions, 100_000);
target("MiB for 100,000 concurrent sessions", crowd.mib, { atMost: 1024 });

const data = optional("REPLAY_DATA", "the Mooncake trace");
const aisimulate = data && optional("AISIMULATE", "the comparison with aisimulate");
if (data) {
  const trace = resolve(data, "data/mooncake/conversation_trace.jsonl");
  const mooncake = replay("Mooncake on 8 instances", [trace, "--num-instances", 8], 12_031, 7);
  if (aisimulate) {
    const worker = {
      parallelism: { replicas: 8 },
      scheduler: { max_batched_tokens: 2048 },
      // Its fastest mode.
      timing: { type: "polynomial" },
      kv_cache: { block_size: 512 },
    };
    const config = folder.write(
      "aisimulate.yaml",
      JSON.stringify({
        traffic: {
          source: { type: "trace", format: "mooncake", paths: [trace] },
          load: { type: "trace_timestamps" },
        },
        engine: {
          mode: "aggregated",
          model: "meta-llama/Meta-Llama-3.1-8B",
          hardware: "h100_sxm",
          backend: "vllm",
          workers: { aggregated: worker },
        },
      }),
    );
    const output = folder.path("aisimulate");
    const theirs = measure([aisimulate, "predict", "--config", config, "--output-dir", output], {
      env: { HF_HUB_OFFLINE: "1" },
    });
    assert.match(
      readFileSync(join(output, "prediction.json"), "utf8"),
      /"completed_requests": 12031\b/,
    );
    show("aisimulate, Mooncake on 8 instances", theirs);
    target("times as fast as aisimulate", theirs.seconds / mooncake.seconds, { atLeast: 40 });
  }
}
