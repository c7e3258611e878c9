import assert from "node:assert/strict";
import { findGpu, findModel, GPUS, MODELS } from "../../src/model/catalog.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { attentionWeights, expertWeights } from "../../src/model/deployment.ts";
import { gpusFromConfig, modelFromConfig } from "../../src/model/descriptions.ts";
import { batchUs, stepUs } from "../../src/model/latency.ts";
import { physical } from "../../src/model/physical.ts";
import { YamlFile } from "../../src/trace/yaml_file.ts";
import { chat, FLAT_LATENCY, simulate, traceOf } from "../helpers.ts";

const field = (name, rows, simulator, sessions) =>
  simulate(rows, { simulator, sessions }).requests.map((request) => request[name]);
const grouped = (prefixGroup, arrivalUs) => ({
  prefixGroup,
  prefixTokens: 32,
  inputTokens: 0,
  outputTokens: 1,
  arrivalUs,
});

Deno.test("a long prompt is prefilled in chunks, beside those that decode", () => {
  const rows = [{ inputTokens: 1, outputTokens: 9 }, { inputTokens: 28, outputTokens: 1 }];
  assert.deepEqual(field("endUs", rows, { maxBatchedTokens: 10 }), [9000, 4000]);
  assert.deepEqual(field("endUs", rows, { longPrefillTokens: 4 }), [9000, 7000]);
});

Deno.test("a prompt starts after its cached whole blocks, and never after its last token", () => {
  const rows = [grouped("g", 0), grouped("g", 1e4), { ...grouped("g", 2e4), inputTokens: 1 }];
  assert.deepEqual(field("cachedTokens", rows), [0, 16, 32]);
});

Deno.test("a follow-up finds the generated tokens in the cache", () => {
  const trace = traceOf(chat("s", 2, { outputTokens: 39 }), {
    session_context_growth: "accumulate",
  });
  assert.deepEqual(field("cachedTokens", trace, {}, { mode: "closed-loop" }), [0, 48]);
});

Deno.test("the least recently freed blocks go first, a request's tail before its head", () => {
  const probe = (group) => ({ ...grouped(group, 4e4), inputTokens: 1 });
  const fill = [grouped("a", 0), grouped("b", 1e4), {
    inputTokens: 16,
    outputTokens: 1,
    arrivalUs: 2e4,
  }];
  const cached = (group) => field("cachedTokens", [...fill, probe(group)], { kvBlocks: 4 })[3];
  assert.deepEqual([cached("a"), cached("b")], [16, 32]);
});

Deno.test("the newest request is preempted, or the least urgent, and keeps its streamed tokens", () => {
  const rows = ["batch", "critical"].map((sloClass, at) => {
    return { sloClass, arrivalUs: at * 500, inputTokens: 4, outputTokens: 12 };
  });
  for (const [scheduler, first] of [["fcfs", 0], ["priority-fcfs", 1]]) {
    const run = simulate(rows, { simulator: { scheduler, blockTokens: 4, kvBlocks: 5 } });
    assert.equal(run.simulation.cluster.preemptions, 1);
    assert.equal(run.requests[first].endUs, 12_000 + first * 1000);
    assert.deepEqual(run.requests.map((r) => [r.firstTokenUs, r.generatedTokens]), [[1000, 12], [
      2000,
      12,
    ]]);
  }
});

Deno.test("a request that can never fit is dropped, and one that just fits is served", () => {
  const rows = [{ inputTokens: 30, outputTokens: 3 }, { inputTokens: 30, outputTokens: 4 }];
  for (const simulator of [{ kvBlocks: 2 }, { maxModelLength: 33 }]) {
    assert.deepEqual(field("fate", rows, simulator), ["completed", "dropped"]);
  }
});

Deno.test("planning ahead makes a newcomer to a busy instance wait one step more", () => {
  const rows = [{ outputTokens: 9 }, { arrivalUs: 1500 }, { arrivalUs: 50_000 }];
  assert.deepEqual(field("firstTokenUs", rows, { asyncScheduling: false }), [1000, 3000, 51_000]);
  assert.deepEqual(field("firstTokenUs", rows, { asyncScheduling: true }), [1000, 4000, 51_000]);
});

Deno.test("the three overheads delay the queue, each token and the end", () => {
  const latency = { ...FLAT_LATENCY, joinUs: 300, finishUs: 20, perOutputTokenUs: 1 };
  const [{ firstTokenUs, endUs }] = simulate([{}], { simulator: { latency } }).requests;
  assert.deepEqual([firstTokenUs, endUs], [1301, 5325]);
});

Deno.test("each routing policy places requests as it says", () => {
  const route = (policy, rows, sessions) => {
    const routing = { policy, weights: { prefixCache: 2, queueDepth: 1, kvUtilization: 1 } };
    return field("instance", rows, { instances: 3, routing }, sessions);
  };
  const spaced = (at) => ({ arrivalUs: at * 1e4, outputTokens: at === 0 ? 999 : 1 });
  assert.deepEqual(route("round-robin", [0, 1, 2, 3].map(spaced)), [0, 1, 2, 0]);
  assert.deepEqual(route("least-loaded", [0, 1, 2, 3].map(spaced)), [0, 1, 2, 1]);
  const chats = [...chat("a", 3), ...chat("b", 3)];
  assert.deepEqual(route("session-affinity", chats, { mode: "closed-loop" }), [0, 0, 0, 1, 1, 1]);
  const groups = ["a", "b", "b", "a"].map((group, at) => grouped(group, at * 1e4));
  assert.deepEqual(route("weighted", groups), [0, 1, 1, 0]);
});

Deno.test("KV capacity follows from the weights and the memory", () => {
  assert.equal(simulatorConfig().instance.kvBlocks, 26_312);
  const { kvBlocks } = simulatorConfig({ model: "llama-3.1-70b", tp: 4 }).instance;
  assert.ok(Math.abs(kvBlocks - 30_450) < 20, String(kvBlocks));
  assert.throws(
    () => simulatorConfig({ model: "llama-3.1-70b" }),
    /does not fit on 1 × H100.*--tp/,
  );
});

Deno.test("the physical model never beats the hardware", () => {
  for (const model of MODELS) {
    for (const gpu of GPUS) {
      const latency = physical({ model, gpu, tp: 2 });
      const weights = model.layers *
        (attentionWeights(model) + model.activeExperts * expertWeights(model));
      const prefillUs = stepUs(latency, batchUs(latency, 2048, 0, 0, 1), 0);
      const decodeUs = stepUs(latency, batchUs(latency, 0, 0, 1, 1), 0);
      assert.ok(
        prefillUs > 2 * weights * 2048 / 2 / (gpu.tflops * 1e6),
        `${model.name} ${gpu.name}`,
      );
      assert.ok(
        decodeUs > 2 * weights / 2 / (gpu.memoryTbPerSec * 1e6),
        `${model.name} ${gpu.name}`,
      );
    }
  }
});

Deno.test("a small batch pays only for the experts that it touches", () => {
  const { latency } = simulatorConfig({ model: "qwen3-30b-a3b" }).instance;
  assert.ok(batchUs(latency, 0, 0, 1, 1) * 3 < batchUs(latency, 0, 0, 64, 64));
});

Deno.test("catalog names match in any case, and an unknown one lists the near ones", () => {
  assert.equal(findModel("Meta-Llama/Meta-Llama-3.1-8B").layers, 32);
  assert.equal(findGpu("a100-80").tflops, 312);
  assert.throws(() => findModel("qwen3-15b"), /the nearest are qwen\/qwen3-14b/);
  assert.throws(() => findGpu("tpu"), /known: H100/);
});

Deno.test("a Hugging Face config gives the shape, the experts and the precision", () => {
  const text_config = {
    num_hidden_layers: 2,
    hidden_size: 64,
    num_attention_heads: 4,
    intermediate_size: 256,
    moe_intermediate_size: 32,
    num_experts: 8,
    num_experts_per_tok: 2,
    vocab_size: 100,
    kv_lora_rank: 16,
  };
  const file = (config) => new YamlFile(JSON.stringify(config, null, 2), "config.json");
  const left = [];
  const config = { text_config, quantization_config: { quant_method: "fp8" } };
  const model = modelFromConfig(file(config), "m", (key) => left.push(key));
  assert.deepEqual(
    [model.kvHeads, model.headDim, model.ffnWidth, model.experts, model.weightBytes, model.kvBytes],
    [4, 16, 32, 8, 1, 2],
  );
  assert.deepEqual(left, ["kv_lora_rank"]);
  assert.throws(() => modelFromConfig(file({}), "m", () => {}), /num_hidden_layers.*missing/);
  const gpus = gpusFromConfig(
    file({ X: { TFlopsPeak: 9, BwPeakTBs: 1, MemoryGiB: 8, mfuPrefill: 0.4 } }),
  );
  assert.equal(findGpu("x", gpus).memoryGiB, 8);
});
