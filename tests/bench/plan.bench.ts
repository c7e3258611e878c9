// A plan over three types of GPU, beside a sweep of nine cells and beside NVIDIA's aiconfigurator.
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, optional, show, target } from "./measure.ts";
import { planWorkloads, PRICE_FLAG, PRICES } from "./plan_workloads.ts";

const GRID = ["--vary", `hardware=${Object.keys(PRICES).join()}`, "--vary", "tp=1,2,4"];

using folder = scratch();
for (const [name, args] of planWorkloads(folder)) {
  const plan = measure([BINARY, "plan", ...args, ...PRICE_FLAG]);
  const sweep = measure([BINARY, "sweep", ...args, "--search", "instances", ...GRID]);
  const planned = JSON.parse(plan.stdout).plans[0].cost_per_hour;
  const swept = Math.min(
    ...JSON.parse(sweep.stdout).results.map(({ answer, settings: { hardware, tp } }) =>
      (answer ?? Infinity) * tp * PRICES[hardware]
    ),
  );
  show(`${name}: plan, ${planned} an hour`, plan);
  show(`${name}: sweep, ${swept} an hour`, sweep);
  target(`${name}: the plan's time over the sweep's`, plan.seconds / sweep.seconds, { atMost: 1 });
  target(`${name}: the plan's cost over the sweep's`, planned / swept, { atMost: 1 });
}

// It takes one type of GPU and fixed lengths, here the chats' means. It ships this model's config.
const aiconfigurator = optional("AICONFIGURATOR", "the comparison with aiconfigurator");
for (const system of aiconfigurator ? ["h100_sxm", "h200_sxm", "a100_sxm"] : []) {
  const peer = measure([
    ...[aiconfigurator, "cli", "default", "--model-path", "Qwen/Qwen3-32B", "--system", system],
    ...["--backend", "vllm", "--total-gpus", 16, "--isl", 2450, "--osl", 200, "--prefix", 1800],
    ...["--ttft", 500, "--tpot", 50],
  ], { cwd: folder.root });
  show(`chats: aiconfigurator on ${system}`, peer);
}
