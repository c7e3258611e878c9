import assert from "node:assert/strict";
import { findGpu, findModel, MODEL_NAMES } from "../../src/model/catalog.ts";
import { GPUS, gpusFromConfig } from "../../src/model/gpus.ts";
import { instanceConfig, modelIn } from "../../src/model/instance_options.ts";
import { quantizationsOf } from "../../src/model/layers.ts";
import { YamlFile } from "../../src/trace/yaml_file.ts";

const near = (value, wanted, what) =>
  assert.ok(Math.abs(value / wanted - 1) < 0.005, `${what}: ${value}, not ${wanted}`);

Deno.test("every listed model and GPU is found by its own name, with nothing left unpriced", () => {
  for (const name of MODEL_NAMES) {
    assert.deepEqual([findModel(name).name, findModel(name).caveats], [name, []]);
  }
  for (const gpu of GPUS) {
    for (const name of [gpu.name, ...gpu.aliases]) assert.equal(findGpu(name), gpu);
  }
});

Deno.test("models have their published sizes", () => {
  for (
    const [model, billions, active, gb, kvBytes] of [
      ["DeepSeek-V3", 671.03, 36.6, 673.1, 70272],
      ["gpt-oss-120b", 116.83, 5.13, 65.2, 36864],
      ["gemma-3-27b", 27.01, 27.0, 54.0, 81920],
      ["Qwen3-Next-80B-A3B", 79.67, 3.56, 159.3, 24576],
      ["Llama-4-Scout-17B-16E", 107.77, 16.1, 215.5, 49152],
      ["nvidia/Llama-3.1-70B-Instruct-FP8", 70.55, 69.5, 72.7, 163840],
      ["Nemotron-H-56B-Base-8K", 56.3, 55.2, 112.6, 40960],
    ]
  ) {
    const { facts } = instanceConfig({ model, kvBlocks: 1 });
    near(facts.parameters / 1e9, billions, model);
    near(facts.activeParameters / 1e9, active, model);
    near(facts.weightBytes / 1e9, gb, model);
    assert.equal(facts.kvBytesPerToken, kvBytes);
  }
});

Deno.test("names match in any case, and an unknown one lists the near ones", () => {
  assert.equal(findModel("Meta-Llama/Meta-Llama-3.1-8B").layers, 32);
  assert.equal(findModel("/models/Qwen3-32B/").layers, 64);
  assert.equal(findModel("Qwen3-30B-A3B").maxLength, 40960);
  assert.equal(findModel("Qwen/Qwen3-30B-A3B-Thinking-2507").maxLength, 262144);
  assert.throws(() => findModel("qwen3-15b"), /the nearest are .*qwen\/qwen3-14b/);
  assert.throws(() => findModel("zzz"), /replay catalog/);
  assert.throws(() => findGpu("tpu"), /known: H100/);
});

Deno.test("the end of a name gives a checkpoint's format, and its maker that of the cache", () => {
  const of = (name) => [quantizationsOf(findModel(name))[0], findModel(name).kvBytes];
  assert.deepEqual(of("RedHatAI/Meta-Llama-3.1-70B-Instruct-FP8"), ["fp8", 2]);
  assert.deepEqual(of("nvidia/Llama-3.1-70B-Instruct-FP8"), ["fp8", 1]);
  assert.deepEqual(of("nvidia/DeepSeek-R1-0528-FP4"), ["nvfp4", 1]);
  assert.deepEqual(of("Qwen/Qwen2.5-7B-Instruct-GPTQ-Int4"), ["int4", 2]);
  const awq = instanceConfig({ model: "hugging-quants/Meta-Llama-3.1-8B-Instruct-AWQ-INT4" });
  assert.equal((awq.facts.weightBytes / 2 ** 30).toFixed(1), "5.3");
});

Deno.test("--quantization keeps a checkpoint that is already in that format", () => {
  const same = (model, quantization) => modelIn({ model, quantization }) === findModel(model);
  assert.ok(same("gpt-oss-120b", "mxfp4") && same("kimi-k2.5", "compressed-tensors"));
  assert.ok(same("nvidia/kimi-k2.5-nvfp4", "modelopt") && same("qwen3-8b", "none"));
  assert.deepEqual(quantizationsOf(modelIn({ model: "qwen3-8b", quantization: "awq_marlin" })), [
    "int4",
  ]);
  assert.deepEqual(quantizationsOf(modelIn({ model: "deepseek-r1", quantization: "none" })), []);
});

Deno.test("a GPU is found as nvidia-smi spells it", () => {
  for (
    const [spelled, name] of [
      ["NVIDIA H100 80GB HBM3", "H100"],
      ["NVIDIA H100 PCIe", "H100-PCIe"],
      ["NVIDIA A100-SXM4-40GB", "A100-40"],
      ["NVIDIA GeForce RTX 5090", "RTX5090"],
      ["Tesla T4", "T4"],
      ["NVIDIA H20", "H20"],
      ["AMD Instinct MI300X OAM", "MI300X"],
    ]
  ) assert.equal(findGpu(spelled).name, name);
});

Deno.test("a hardware file adds GPUs, and the catalog fills in what it lacks of a known one", () => {
  const sheet = { TFlopsPeak: 9, BwPeakTBs: 1, MemoryGiB: 8, mfuPrefill: 0.4 };
  const gpus = gpusFromConfig(new YamlFile(JSON.stringify({ X: sheet, MI300X: sheet }), "h.json"));
  assert.deepEqual([findGpu("x", gpus).memoryGiB, findGpu("x", gpus).linkGbPerSec], [8, 32]);
  const { tflops, generation, linkGbPerSec } = findGpu("mi300x", gpus);
  assert.deepEqual([tflops, generation, linkGbPerSec], [9, "cdna3", 448]);
});
