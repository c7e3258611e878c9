// The workloads that `replay plan` is measured on, each as the arguments of a replay.
import { resolve } from "node:path";
import { BINARY } from "../e2e/binary.ts";
import { measure, optional } from "./measure.ts";

export const PRICES = { "H100": 2.5, "H200": 3.5, "A100-80": 1.5 };
export const PRICE_FLAG = [
  "--gpu-price",
  Object.entries(PRICES).map((pair) => pair.join("=")).join(),
];

export function planWorkloads(folder) {
  const chats = folder.path("chats");
  measure([
    ...[BINARY, "generate", "--rounds", 5, "--num-requests", 2000, "--prefix-tokens", 512],
    ...["--output-tokens", 200, "--trace-output", chats],
  ]);
  const data = optional("REPLAY_DATA", "Mooncake and the agents");
  const workloads = {
    chats: [
      ...[chats, "--session-mode", "closed-loop", "--session-rate", 4, "--num-sessions", 1200],
      ...["--model", "qwen3-32b", "--slo-ttft", "500ms", "--slo-itl", "50ms"],
    ],
    Mooncake: data && [
      ...[resolve(data, "data/mooncake/conversation_trace.jsonl"), "--speed", 2],
      ...[
        "--num-sessions",
        4000,
        "--model",
        "llama-3.1-8b",
        "--slo-ttft",
        "10s",
        "--slo-itl",
        "50ms",
      ],
    ],
    agents: data && [
      ...[resolve(data, "data/weka"), "--session-mode", "closed-loop", "--max-think-time", "10s"],
      ...["--concurrent-sessions", 32, "--num-sessions", 66, "--rampup-seconds", 600],
      ...["--model", "qwen3-30b-a3b-instruct-2507", "--slo-ttft", "10s", "--slo-itl", "50ms"],
    ],
  };
  return Object.entries(workloads).filter(([, args]) => args);
}
