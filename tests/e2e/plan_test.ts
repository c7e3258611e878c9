import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { pageData } from "../report/page_data.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const TRACE = "traces/chat.csv";
const LOAD = ["--session-mode", "closed-loop", "--session-rate", 6, "--num-sessions", 100];

Deno.test("each plan's flags repeat its run, and its vLLM command gives the same instance", () => {
  using folder = scratch();
  const config = folder.write("plan.yaml", "slo-ttft: 400ms\nseed: 7\n");
  const args = [
    ...["plan", TRACE, ...LOAD, "--config", config, "--slo-itl", "40ms"],
    ...["--vllm-args", "vllm serve qwen3-32b --block-size 32", "--kv-cache-dtype", "fp8"],
    ...["--gpu-price", "H100=2.5,h200=3.5", "--report-html", folder.path("plan.html")],
  ];
  const result = replayJson([...args, "--threads", 1]);
  assert.deepEqual(replayJson([...args, "--threads", 3]), result);
  assert.ok(result.plans.length >= 2);
  for (const plan of result.plans) {
    const run = replayJson([TRACE, ...plan.flags]);
    assert.deepEqual(
      [run.slo_attainment, run.ttft_p99_ms, run.deployment.gpus],
      [plan.slo_attainment, plan.ttft_p99_ms, plan.gpus],
    );
    assert.ok(plan.slo_attainment >= 0.99);
    const one = replayJson([
      TRACE,
      "--num-sessions",
      1,
      "--hardware",
      plan.hardware,
      "--vllm-args",
      plan.vllm_args,
    ]);
    const { gpus, num_instances } = plan;
    assert.deepEqual({ ...one.deployment, gpus, num_instances }, run.deployment);
  }
  const { blocks } = pageData(readFileSync(folder.path("plan.html"), "utf8"));
  assert.equal(blocks[1].rows.length, result.plans.length);
});

Deno.test("bad input to plan gets its remedy", () => {
  const slo = ["--slo-ttft", "1s"];
  for (
    const [args, remedy] of [
      [[], /needs an SLO/],
      [[...slo, "--hardware", "H100,H200", "--gpu-price", "H100=2"], /H200 has no price/],
      [[...slo, "--gpu-price", "H1000=2"], /h1000/i],
      [[...slo, "--headroom", "20"], /20%/],
      [[...slo, "--quantization", "fp8,fp9"], /--quantization.*expected one of/],
    ]
  ) {
    const { status, stderr } = replay(["plan", TRACE, ...args]);
    assert.equal(status, 2, stderr);
    assert.match(stderr, remedy);
  }
});
