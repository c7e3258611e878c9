import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { instanceConfig } from "../../src/model/instance_options.ts";
import { vllmCommand } from "../../src/model/vllm_command.ts";
import { restoreSimulator } from "../../src/sim/stored.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const TRACE = "request_id,arrival_time_us,input_tokens,output_tokens\n0,0,100,10\n";
const run = (...flags) => replayJson(["-", ...flags], { input: TRACE });
const refusal = (...flags) => {
  const { status, stderr } = replay(["-", ...flags], { input: TRACE });
  assert.equal(status, 2, stderr);
  return stderr;
};

/** The instance that the flags describe, as the event log records it. */
function instanceOf(...flags) {
  using folder = scratch();
  const { warnings } = run(...flags, "--event-log", folder.path("log"));
  assert.deepEqual(warnings, []);
  const header = JSON.parse(readFileSync(folder.path("log"), "utf8").split("\n")[0]);
  return restoreSimulator(header.options.simulator, 2).instance;
}

const CONFIG = JSON.stringify({
  num_hidden_layers: 2,
  hidden_size: 64,
  num_attention_heads: 4,
  intermediate_size: 256,
  vocab_size: 100,
});

Deno.test("a deployment's vllm serve command reads back as the same instance", () => {
  for (
    const options of [
      {
        model: "qwen3-32b",
        hardware: "A100-80",
        kvBytes: 1,
        quantization: "int4",
        scheduler: "priority-fcfs",
      },
      {
        model: "llama-3.1-70b",
        hardware: "H100",
        tp: 2,
        prefixCaching: false,
        asyncScheduling: false,
      },
      {
        model: "deepseek-r1",
        hardware: "B200",
        tp: 2,
        ranks: 4,
        expertParallel: true,
        blockTokens: 64,
      },
      {
        model: "qwen3-8b",
        hardware: "L4",
        speculation: { drafts: 3, acceptanceLength: 2 },
        speculationMethod: "ngram",
      },
    ]
  ) {
    const acceptance = options.speculation ? ["--speculative-acceptance-length", 2] : [];
    const flags = ["--vllm-args", vllmCommand(options), "--hardware", options.hardware];
    const wanted = instanceConfig(options);
    // A log keeps only what can change a result.
    delete wanted.facts.choices;
    assert.deepEqual(instanceOf(...flags, ...acceptance), wanted);
  }
});

Deno.test("vLLM's spellings set our flags, and a flag beside --vllm-args wins", () => {
  const line = "vllm serve Qwen/Qwen3-32B -tp 4 --max-model-len 32k --max-num-batched-tokens 4K " +
    "--block-size 32 --port 8000";
  const instance = instanceOf("--vllm-args", line, "--tensor-parallel-size", 2);
  assert.deepEqual(
    [instance.facts.tp, instance.maxModelLength, instance.maxBatchedTokens, instance.blockTokens],
    [2, 32000, 4096, 32],
  );
});

Deno.test("--vllm-args names what matters and is not modelled, and never repeats a key", () => {
  const line = "vllm serve qwen3-8b --enforce-eager --api-key sk-secret --brand-new sk-secret";
  const { warnings } = run("--vllm-args", line);
  assert.equal(warnings.length, 2);
  assert.match(warnings[0], /--enforce-eager is not modelled.*slower/);
  assert.match(warnings[1], /--brand-new/);
  assert.doesNotMatch(warnings.join(), /secret/);
  assert.match(refusal("--vllm-args", "vllm serve qwen3-8b -tp $TP"), /write out the variable/);
});

Deno.test("--model takes a checkpoint's folder, whose files no output may replace", () => {
  using folder = scratch();
  const excluded = Array.from({ length: 40_000 }, (_, at) => `model.layers.${at}.input_layernorm`);
  const quantization = { quant_algo: "FP8", kv_cache_quant_algo: "FP8", exclude_modules: excluded };
  const files = [
    folder.write("config.json", CONFIG.replace("{", '{"time_step_limit": [0.0, Infinity],')),
    folder.write("hf_quant_config.json", JSON.stringify({ quantization })),
    folder.write("gpus.json", '{"X": {"TFlopsPeak": 9, "BwPeakTBs": 1, "MemoryGiB": 8}}'),
  ];
  const flags = ["--model", folder.root, "--hardware-config", files[2], "--hardware", "x"];
  assert.equal(instanceOf(...flags).facts.kvBytesPerToken, 2 * 2 * 64);
  for (const file of files) {
    assert.match(refusal(...flags, "--metrics-path", file), /would overwrite/);
  }
  folder.write("config.json", CONFIG.replace('"hidden_size":64', '\n"hidden_size":0'));
  assert.match(
    refusal(...flags),
    /config\.json, line 2, column 1 \(hidden_size\): expected 1 or more/,
  );
});

Deno.test("speculation needs its acceptance, in either form", () => {
  const drafts = ["--num-speculative-tokens", 4];
  assert.match(refusal(...drafts), /needs --speculative-acceptance-length/);
  assert.match(refusal(...drafts, "--speculative-acceptance-length", 6), /lower it to 5/);
  const { speculation } = instanceOf(...drafts, "--speculative-acceptance-rate", 0.5);
  assert.deepEqual(speculation, { drafts: 4, acceptanceLength: 3 });
});

Deno.test("the catalog lists models and GPUs, and a run of an unmeasured family says so", () => {
  const { models, gpus } = replayJson(["catalog"]);
  assert.equal(
    models.find(({ name }) => name === "deepseek-ai/deepseek-v3").kv_bytes_per_token,
    70272,
  );
  assert.ok(gpus.some(({ name }) => name === "MI355X"));
  assert.match(run("--model", "qwen3.5-27b").warnings.join(), /no measurement covers/);
  assert.match(refusal("--server-type", "tgi"), /cannot be simulated/);
});
