import assert from "node:assert/strict";
import { join } from "node:path";
import { replay, replayJson, ROOT, scratch } from "./binary.ts";

const CHAT = ["traces/chat.csv", "--model", "llama-3.1-8b", "--session-mode", "closed-loop"];
const split = (flags) => flags.split(" ");

Deno.test("a run with every part of a fleet reports each, and verifies", () => {
  using folder = scratch();
  const summary = replayJson([
    ...CHAT,
    ...split("--prefill-instances 1 --prefill-tp 2 --decode-instances 2 --decode-hardware H200"),
    ...split("--kv-offloading-size 8 --num-speculative-tokens 2 --speculative-acceptance-length 2"),
    ...split("--flow-control --snapshot-refresh-interval 50000 --routing-policy llm-d --dp 2"),
    ...["--event-log", folder.path("events.jsonl")],
  ]);
  const { pools, deployment, offload, speculation, gateway, settings, warnings } = summary;
  assert.deepEqual([pools.prefill.tp, pools.decode.hardware, deployment.gpus], [2, "H200", 8]);
  // Each of two ranks has 4 GiB, and the drafter adds a layer to the 32 of a 2 MiB block.
  assert.equal(offload.cpu_cache_tokens, 2 * 16 * Math.floor(2048 * 32 / 33));
  assert.deepEqual([speculation.acceptance_length, gateway.dispatched], [
    2,
    summary.total_requests,
  ]);
  assert.deepEqual([settings["prefill-tp"], settings["flow-control"], warnings], [2, true, []]);
  assert.equal(replayJson(["verify", folder.path("events.jsonl")]).result, "identical");
});

Deno.test("a stored event log of a fleet verifies", () => {
  const cwd = join(ROOT, "tests/stored/2");
  assert.equal(replayJson(["verify", "fleet-events.jsonl"], { cwd }).result, "identical");
});

Deno.test("a trace's header gives the CPU tier, unless the flag does, and a disk tier is refused", () => {
  using folder = scratch();
  const trace = folder.write(
    "t.csv",
    "request_id,arrival_time_us,input_tokens,output_tokens\n0,0,9,9\n",
  );
  const header = "trace_version: 2\nkv_offload:\n  cpu_bytes_to_use: 1073741824\n";
  folder.write("t.yaml", header);
  assert.equal(replayJson([trace]).offload.cpu_cache_tokens, 8192);
  folder.write("t.yaml", `${header}  secondary_tiers:\n    - type: fs\n`);
  assert.match(replay([trace]).stderr, /kv_offload.secondary_tiers asks for a disk tier/);
  assert.equal(replayJson([trace, "--kv-offloading-size", "0"]).offload, undefined);
});

Deno.test("settings that cannot work together are refused by name", () => {
  const pools = "--prefill-instances 1 --decode-instances 1";
  for (
    const [flags, message] of [
      ["--prefill-instances 2", /leaves no instance to decode/],
      [`${pools} --num-instances 3`, /--num-instances is 3.* add up to 2/],
      [`${pools} --router tr`, /--router .* excludes --prefill-instances/],
      ["--pd-decider always", /--pd-decider needs --prefill-instances/],
      ["--kv-offloading-size 4 --no-enable-prefix-caching", /--no-enable-prefix-caching forbids/],
      ["--request-ttl 2s", /--request-ttl needs --flow-control/],
      ["--flow-control --max-concurrency 4", /--saturation-detector concurrency/],
      ["--kv-cpu-blocks 9", /use --kv-offloading-size/],
    ]
  ) {
    const { status, stderr } = replay([...CHAT, ...split(flags)]);
    assert.equal(status, 2, flags);
    assert.match(stderr, message);
  }
});
