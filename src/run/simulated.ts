// The simulator as a run's target. It runs in slices, so that progress shows and a stop is heard.
import { basename } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { runFields, runNotes, runRecord } from "../engine/run_record.ts";
import type { Warn } from "../errors.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { Simulation } from "../sim/simulation.ts";
import { rangeWarnings } from "../summary/profile_range.ts";
import { simulatedContext, summarizeSimulation } from "../summary/simulated.ts";
import { simulatorSettings } from "../summary/simulator_settings.ts";
import { makeHeader, type TraceHeader } from "../trace/header.ts";
import { garbageCollector } from "./collector.ts";
import type { RunPlan } from "./plan.ts";
import type { RunTarget, TargetListener } from "./target.ts";

const SLICE_MS = 50;
/** A command passes through several turns of the event loop, with a slice between each two. */
const STEERED_SLICE_MS = 4;
const PAUSE_POLL_MS = 20;
const TICKS_BETWEEN_CLOCK_READS = 2048;

export interface SimulatedTarget extends RunTarget<ReturnType<typeof summarizeSimulation>> {
  readonly simulation: Simulation;
}

export function simulatedTarget(
  plan: RunPlan,
  config: SimulatorConfig,
  warn: Warn,
): SimulatedTarget {
  const { workload, scenario, slos } = plan;
  const simulation = new Simulation(workload, scenario, config);
  const { engine } = simulation;
  if ((scenario.shard?.count ?? 1) > 1) {
    warn("a simulated shard has the deployment to itself, so its latencies are of its share alone");
  }
  return {
    simulation,
    engine,
    subject: {
      title: `${basename(workload.trace.table.source)}, simulated`,
      engine,
      slos,
      nowUs: () => engine.nowUs,
      command: (command) => simulation.command(command),
      settle: () => void simulation.outcomes,
      context: () => simulatedContext(simulation),
      series: simulation.series,
    },
    model: config.model,
    simulator: config,
    settings: simulatorSettings(config),
    identity: config,
    trace: { header: () => headerOf(plan), fields: runFields(workload), record: runRecord },
    drive: (listener) => drive(simulation, listener),
    summarize: (context) => summarizeSimulation(simulation, context.slos),
    warnings: () => rangeWarnings(config, simulation.outcomes),
  };
}

async function drive(simulation: Simulation, listener: TargetListener): Promise<void> {
  const { engine } = simulation;
  const { onEnded, isEager, isSteered } = listener;
  let hasEnded = false;
  if (onEnded) {
    engine.observe({
      onRequest(type, request): void {
        if (type !== "end") return;
        hasEnded = true;
        onEnded(request);
      },
    });
  }
  const collectGarbage = garbageCollector(simulation.engine);
  const sliceMs = isSteered ? STEERED_SLICE_MS : SLICE_MS;
  let sliceEndMs = performance.now() + sliceMs;
  while (simulation.runSome(isEager ? 1 : TICKS_BETWEEN_CLOCK_READS)) {
    if (isEager && hasEnded) await Promise.resolve(hasEnded = false);
    if (performance.now() < sliceEndMs) continue;
    listener.onSlice();
    collectGarbage();
    await nextTurn();
    // Simulated time stands still in a pause, so the results are those of a run without one.
    while (engine.paused) {
      listener.onSlice();
      await sleep(PAUSE_POLL_MS);
    }
    sliceEndMs = performance.now() + sliceMs;
  }
}

function headerOf({ workload, scenario }: RunPlan): TraceHeader {
  const { goodput_slo_targets, server, kv_offload } = workload.trace.header;
  const kept = { goodput_slo_targets, server, kv_offload, notes: runNotes(workload) };
  return makeHeader({ mode: "replayed", workload_seed: scenario.seed, ...kept });
}
