import assert from "node:assert/strict";
import { effectOfIgnoring, isHarmless, vllmArguments } from "../../src/model/vllm_line.ts";

const read = (line) =>
  Object.fromEntries(vllmArguments(line).map(({ name, value }) => [name, value]));

Deno.test("a server's flags are found however it was started", () => {
  for (
    const line of [
      "vllm serve Qwen/Qwen3-32B --tensor-parallel-size 2",
      "Qwen/Qwen3-32B -tp 2",
      "CUDA_VISIBLE_DEVICES=0,1 nohup vllm serve 'Qwen/Qwen3-32B' \\\n  --tensor_parallel_size=2 > log 2>&1 &",
      "python -m vllm.entrypoints.openai.api_server --model Qwen/Qwen3-32B -tp 2 | tee log",
      "docker run --gpus all -p 8000:8000 vllm/vllm-openai:latest --model Qwen/Qwen3-32B -tp=2",
      "# two GPUs\nvllm serve Qwen/Qwen3-32B -tp 2 # of four",
    ]
  ) assert.deepEqual(read(line), { model: "Qwen/Qwen3-32B", "tensor-parallel-size": "2" }, line);
});

Deno.test("values may be JSON, negative, several words or keys with dots", () => {
  assert.deepEqual(
    read(
      `--max-model-len -1 --served-model-name a b --x '{"k": "v w"}' -sc.method mtp --enforce-eager`,
    ),
    {
      "max-model-len": "-1",
      "served-model-name": "a b",
      "x": '{"k": "v w"}',
      "enforce-eager": undefined,
      "speculative-config": '{"method":"mtp"}',
    },
  );
  assert.deepEqual(read('--x {"a":{"b": 1}} --y "{\\"a\\": 1}"'), {
    x: '{"a":{"b": 1}}',
    y: '{"a": 1}',
  });
  assert.throws(() => read("vllm serve m --x '{"), /never closed/);
  assert.throws(() => read("vllm serve --port 1 m"), /with the model first/);
  assert.throws(() => read("vllm run m"), /expected `vllm serve MODEL/);
});

Deno.test("a flag is harmless only if it cannot change a result", () => {
  const harmless = (line) => vllmArguments(line).map(isHarmless);
  const passed = "--port 1 --trust-remote-code --tool-call-parser x --disable-log-requests " +
    "--dtype bfloat16 -pp 1 --enable-chunked-prefill --no-enable-log-requests --uvicorn-log-level x";
  assert.ok(harmless(passed).every(Boolean));
  const named =
    "--dtype float32 -pp 2 --enforce-eager --enable-lora --no-enable-chunked-prefill -O0";
  assert.ok(!harmless(named).some(Boolean));
  assert.ok(vllmArguments(named).every(effectOfIgnoring));
});
