import assert from "node:assert/strict";
import { findModel, GPUS, MODEL_NAMES } from "../../src/model/catalog.ts";
import { DoesNotFit, parallelismsOf } from "../../src/model/deployment.ts";
import { fittingInstance, instanceConfig } from "../../src/model/instance_options.ts";
import { attentionUnits, batchUs, jointUs, localTokens } from "../../src/model/latency.ts";
import { StepPrices } from "../../src/model/step_prices.ts";
import { layerWeights } from "../../src/model/layers.ts";
import { FLAT_LATENCY } from "../helpers.ts";

const tokensOf = (options) => instanceConfig(options).kvBlocks * 16;

function decodeUs(options, decoders, context) {
  const { latency, ranks = 1 } = instanceConfig({ kvBlocks: 1, ...options });
  const seen = latency.local ? decoders * localTokens(latency.local, context) : 0;
  const fixedUs = batchUs(latency, 0, 0, decoders, decoders);
  return StepPrices.of(latency).stepUs(fixedUs, decoders * context, seen) +
    jointUs(latency, 0, decoders * ranks);
}

Deno.test("the batch limits are vLLM's for the GPU, but BLIS's and a profile's stay theirs", () => {
  const limits = (options) => {
    const { maxNumSeqs, maxBatchedTokens, reservesWholePrompt } = instanceConfig(options);
    return [maxNumSeqs, maxBatchedTokens, reservesWholePrompt];
  };
  assert.deepEqual(limits({ hardware: "B200" }), [1024, 16384, true]);
  assert.deepEqual(limits({ hardware: "H100" }), [1024, 8192, true]);
  assert.deepEqual(limits({ hardware: "A100-80" }), [256, 2048, true]);
  assert.deepEqual(limits({ hardware: "L40S" }), [256, 2048, true]);
  assert.deepEqual(limits({ latencyModel: "trained-physics" }), [256, 2048, undefined]);
  assert.deepEqual(limits({ latency: FLAT_LATENCY }), [256, 2048, undefined]);
  assert.equal(instanceConfig({ latencyModel: "trained-physics" }).kvBlocks, 26312);
});

Deno.test("the derived cache is near what vLLM allotted on H100s", () => {
  for (
    const [model, tp, maxNumSeqs, maxBatchedTokens, real] of [
      ["qwen2.5-7b", 1, 256, 4096, 1053328],
      ["codellama-34b", 1, 256, 4096, 40592],
      ["llama-2-7b", 1, 128, 2048, 119392],
      ["codellama-34b", 2, 128, 2048, 425632],
      ["llama-2-70b", 4, 128, 2048, 501696],
      ["mixtral-8x7b", 2, 128, 2048, 440160],
    ]
  ) {
    const tokens = tokensOf({ model, tp, maxNumSeqs, maxBatchedTokens, memoryUtilization: 0.9 });
    assert.ok(Math.abs(tokens / real - 1) < 0.04, `${model}: ${tokens}`);
  }
  assert.ok(tokensOf({ model: "qwen3-32b", hardware: "A100-80", memoryUtilization: 0.9 }) > 32100);
});

Deno.test("a latent cache is copied on every GPU of a rank, and KV heads are split", () => {
  const blockBytes = (model, tp) => instanceConfig({ model, tp, kvBlocks: 1 }).facts.gpuBlockBytes;
  assert.equal(blockBytes("deepseek-v3", 8), 16 * 70272);
  assert.equal(blockBytes("llama-3.1-70b", 8), 16 * 327680 / 8);
  assert.equal(blockBytes("llama-3.1-70b", 16), 16 * 327680 / 8);
});

Deno.test("windows, chunks and states take the blocks that vLLM gives them", () => {
  const layout = (model) => instanceConfig({ model, kvBlocks: 1 }).cacheLayout;
  assert.equal(layout("llama-3.1-8b"), undefined);
  assert.deepEqual(layout("gpt-oss-120b").local, { kind: "window", tokens: 128, weight: 1 });
  assert.deepEqual(layout("gemma-3-27b").local, { kind: "window", tokens: 1024, weight: 6 });
  assert.deepEqual(layout("llama-4-scout-17b-16e").local, {
    kind: "chunk",
    tokens: 8192,
    weight: 3,
  });
  // 37.7 MiB of state, in blocks of 16 × 24,576 bytes.
  assert.deepEqual(layout("qwen3-next-80b-a3b"), {
    keepsAll: true,
    stateBlocks: 101,
    hitTokens: 544,
  });
});

Deno.test("a split that vLLM would refuse is refused, with those that it takes", () => {
  assert.throws(() => instanceConfig({ tp: 3 }), /32 attention heads.*use 1, 2, 4, 8, 16/);
  assert.throws(() => instanceConfig({ model: "qwen3-14b", tp: 5 }), /8 KV heads/);
  assert.throws(() => instanceConfig({ expertParallel: true }), DoesNotFit);
  assert.throws(() => instanceConfig({ model: "llama-3.1-70b" }), /does not fit on 1 × H100/);
  assert.equal(fittingInstance({ model: "llama-3.1-70b" }), undefined);
  assert.equal(instanceConfig({ tp: 3, latencyModel: "trained-physics" }).facts.tp, 3);
  assert.deepEqual(parallelismsOf(findModel("qwen2.5-7b")).map(({ tp }) => tp), [1, 2, 4]);
});

Deno.test("the physical model never beats the hardware", () => {
  for (const model of MODEL_NAMES.map(findModel)) {
    const used = layerWeights(model).map(({ part, count, format }) => ({
      count: count * (part === "routed" ? model.activeExperts / model.experts : 1),
      format,
    }));
    for (const gpu of GPUS) {
      const { latency } = instanceConfig({ model, hardware: gpu, kvBlocks: 1 });
      let [readUs, flopUs] = [0, 0];
      for (const { count, format: { bits } } of used) {
        const tflops = Math.max(gpu.tflops * (bits <= 8 ? 2.03 : 1), bits < 8 ? gpu.fp4Tflops : 0);
        readUs += count * bits / 8 / (gpu.memoryTbPerSec * 1e6);
        flopUs += 2 * count / (tflops * 1e6);
      }
      assert.ok(batchUs(latency, 0, 0, 1, 1) > readUs, `${model.name} ${gpu.name}`);
      assert.ok(batchUs(latency, 8192, 0, 0, 1) > 8192 * flopUs, `${model.name} ${gpu.name}`);
    }
  }
});

Deno.test("a small batch pays only for the experts that it touches", () => {
  const options = { model: "qwen3-30b-a3b" };
  assert.ok(decodeUs(options, 1, 0) * 3 < decodeUs(options, 64, 0));
});

Deno.test("a prompt's attention in local layers is the sum of what each of its tokens sees", () => {
  for (const kind of ["window", "chunk"]) {
    const local = { kind, tokens: 100, attentionWeight: 1, fullWeight: 0 };
    for (const [computed, tokens] of [[0, 40], [70, 60], [250, 333]]) {
      let seen = 0;
      for (let at = computed; at < computed + tokens; at++) seen += localTokens(local, at + 0.5);
      assert.equal(attentionUnits({ ...FLAT_LATENCY, local }, tokens, computed, 0), seen);
    }
  }
});

Deno.test("a long context costs only the layers that see it", () => {
  const growth = (model) => decodeUs({ model }, 8, 64000) - decodeUs({ model }, 8, 32000);
  const ratio = growth("gemma-3-27b") / growth("llama-3.1-8b");
  assert.ok(Math.abs(ratio - 81920 / 131072) < 0.001, `${ratio}`);
});

Deno.test("drafts cost memory and time, so their gain falls as the batch grows", () => {
  const speculation = { drafts: 3, acceptanceLength: 2.5 };
  const gain = (batch) => 2.5 * decodeUs({}, batch, 500) / decodeUs({ speculation }, batch, 500);
  assert.ok(gain(1) > 1.5 && gain(1) < 2.5, `${gain(1)}`);
  assert.ok(gain(1) > gain(64) && gain(64) > gain(512) && gain(512) < 1.3, `${gain(512)}`);
  assert.ok(tokensOf({ speculation }) < tokensOf({}) * 32 / 33);
  assert.equal(tokensOf({ speculation, speculationMethod: "ngram" }), tokensOf({}));
});

Deno.test("ranks split the experts, keep a cache each, and pay for their exchange", () => {
  const base = { model: "deepseek-v3", hardware: "B200" };
  const ranks = { ...base, ranks: 8, expertParallel: true };
  assert.equal(fittingInstance(base), undefined);
  assert.ok(8 * tokensOf(ranks) > 5 * tokensOf({ ...base, tp: 8 }));
  assert.ok(decodeUs(ranks, 1, 1000) > decodeUs({ ...base, tp: 8 }, 8, 1000));
  const exchangeUs = (ranks) => instanceConfig({ ...base, ranks }).latency.joint.perStepUs;
  assert.ok(exchangeUs(32) > exchangeUs(8), "further nodes are reached over the network");
  assert.deepEqual(instanceConfig({ ranks: 2 }).latency, instanceConfig({}).latency);
});

Deno.test("only a family that no measurement covers says so", () => {
  const caveats = (model) => instanceConfig({ model, kvBlocks: 1 }).facts.caveats;
  for (const model of ["llama-3.1-8b", "qwen3-30b-a3b", "gpt-oss-20b", "deepseek-r1"]) {
    assert.deepEqual(caveats(model), []);
  }
  for (const model of ["qwen3.5-27b", "gemma-3-27b", "llama-4-scout-17b-16e"]) {
    assert.match(caveats(model)[0], /no measurement covers/);
  }
});
