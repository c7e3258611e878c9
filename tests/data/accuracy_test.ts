// The figures of docs/accuracy.md that rest on the measured runs in REPLAY_DATA.
import assert from "node:assert/strict";
import { replayJson, scratch } from "../e2e/binary.ts";
import { dataPath } from "./folder.ts";

const words = (text) => text.split(" ");
const measured = (name) => dataPath(`data/measured/${name}.csv`);
const llama70b = (rate) => measured(`llama70b-2xa100/rate-${rate}`);

const LLAMA_70B = "--model llama-3.1-70b --hardware A100-80 --tp 2 --gpu-memory-utilization 0.95";
const WORKSTATION = "--max-num-seqs 128 --max-num-batched-tokens 2048";
/** Each with the flags that name it, those that give its limits, and the default model's bound. */
const OTHERS = {
  "llama8b-rtx4090": ["--model llama-3.1-8b --hardware RTX4090", "--total-kv-blocks 2588", 0.07],
  "llama8b-rtxpro6000": ["--model llama-3.1-8b --hardware RTXPRO6000", WORKSTATION, 0.03],
  "qwen32b-2xrtxpro6000": [
    "--model qwen3-32b --hardware RTXPRO6000 --tp 2",
    WORKSTATION,
    0.03,
  ],
};

function errors(trace, ...flags) {
  const { e2e, ttft } = replayJson(["calibrate", trace, ...flags]).metrics;
  const mean = e2e.workload_level.mean_percent_error;
  return { mean, each: e2e.request_level.mape, ttft: ttft.workload_level.p50_percent_error };
}

for (const flags of [LLAMA_70B, "--total-kv-blocks 2812", "--tp 2"]) {
  Deno.test(`fitted on two light loads of the 70B with ${flags}, it predicts the others`, () => {
    using folder = scratch();
    const profile = folder.path("p.yaml");
    replayJson(["fit", llama70b(0.5), llama70b(0.84), ...words(flags), "--output", profile]);
    for (const rate of [0.67, 1, 1.17, 1.34]) {
      const { mean } = errors(llama70b(rate), "--latency-profile", profile);
      assert.ok(mean < 0.07, `${mean} at ${rate}`);
    }
  });
}

for (const [name, [names, limits, bound]] of Object.entries(OTHERS)) {
  const trace = () => measured(`${name}/rate-10`);
  Deno.test(`fitted on ${name}, given only its limits, it matches request by request`, () => {
    using folder = scratch();
    replayJson(["fit", trace(), ...words(limits), "--output", folder.path("p.yaml")]);
    const { mean, each } = errors(trace(), "--latency-profile", folder.path("p.yaml"));
    assert.ok(mean < 0.015 && each < 0.03, `${mean}, ${each}`);
  });

  Deno.test(`the default model is near ${name}`, () => {
    const { mean, ttft } = errors(trace(), ...words(`${names} ${limits}`));
    assert.ok(mean < bound && ttft < 0.2, `${mean}, ${ttft}`);
  });
}

Deno.test("the default model is near the 70B at every load", () => {
  for (const rate of [0.5, 0.67, 0.84, 1, 1.17, 1.34]) {
    const { mean } = errors(llama70b(rate), ...words(LLAMA_70B), "--no-async-scheduling");
    assert.ok(mean < 0.11, `${mean} at ${rate}`);
  }
});

Deno.test("the KV size of an overloaded server is found from its trace alone", () => {
  using folder = scratch();
  const trace = measured("llama8b-rtx4090/rate-10");
  const { server } = replayJson(["fit", trace, "--output", folder.path("p.yaml")]);
  assert.ok(Math.abs(server.total_kv_blocks / 2588 - 1) < 0.03, `${server.total_kv_blocks}`);
});
