import type { CommandTable } from "./command.ts";

/** Every command, in the order of the help. */
export const COMMANDS: CommandTable = {
  capacity: {
    job: "find the highest load at which a live server meets the SLO, and why",
    load: () => import("./commands/capacity.ts"),
  },
  replay: {
    job: "replay a trace (the word may be left out)",
    load: () => import("./commands/replay.ts"),
  },
  generate: { job: "make up a trace", load: () => import("./commands/generate.ts") },
  run: { job: "generate and simulate in one step", load: () => import("./commands/run.ts") },
  observe: {
    job: "drive a live server with a made-up workload, and record a trace",
    load: () => import("./commands/observe.ts"),
  },
  proxy: {
    job: "forward real traffic, record it, and route it across backends",
    load: () => import("./commands/proxy.ts"),
  },
  serve: {
    job: "the simulator in real time, as an OpenAI-compatible server",
    load: () => import("./commands/serve.ts"),
  },
  convert: { job: "turn any format we read into v2", load: () => import("./commands/convert.ts") },
  inspect: {
    job: "validate and describe a trace, or look into an event log",
    load: () => import("./commands/inspect.ts"),
  },
  calibrate: {
    job: "compare simulated with observed latencies",
    load: () => import("./commands/calibrate.ts"),
  },
  fit: {
    job: "learn a latency profile from observed traces",
    load: () => import("./commands/fit.ts"),
  },
  sweep: {
    job: "find the highest load that meets the SLO, or run a grid",
    load: () => import("./commands/sweep.ts"),
  },
  plan: {
    job: "the cheapest deployments that carry a trace within the SLO",
    load: () => import("./commands/plan.ts"),
  },
  report: {
    job: "one HTML page on a recorded run, or a comparison of several",
    load: () => import("./commands/report.ts"),
  },
  compare: {
    job: "two runs' figures side by side, as a gate",
    load: () => import("./commands/compare.ts"),
  },
  merge: { job: "join the outputs of shards", load: () => import("./commands/merge.ts") },
  catalog: {
    job: "list the models and GPUs known by name",
    load: () => import("./commands/catalog.ts"),
  },
  verify: {
    job: "run an event log's scenario again and compare",
    load: () => import("./commands/verify.ts"),
  },
  completions: {
    job: "print a completion script for bash, zsh or fish",
    load: () => import("./commands/completions.ts"),
  },
};
