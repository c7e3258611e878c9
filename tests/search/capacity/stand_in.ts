// A simulator on a virtual clock, in place of a live server. It tells only what a server would.
import { runRecord } from "../../../src/engine/run_record.ts";
import { DEFAULT_SCENARIO } from "../../../src/engine/scenario.ts";
import { measuring } from "../../../src/search/sweep/measurement.ts";
import { sweep } from "../../../src/search/sweep/sweep.ts";
import { simulatorConfig } from "../../../src/sim/config.ts";
import { Simulation } from "../../../src/sim/simulation.ts";
import { summarizeSimulation } from "../../../src/summary/simulated.ts";
import { makeHeader } from "../../../src/trace/header.ts";
import { TraceTable } from "../../../src/trace/table.ts";
import { makeTrace } from "../../../src/trace/trace.ts";
import { synthesize } from "../../../src/workload/synthetic.ts";
import { chance } from "../../fit/observations.ts";

const EPOCH_US = 1.7e15;

/** Lone requests of normal lengths. */
export function workloadOf(prompt, reply, more = {}) {
  const lengths = (mean) => ({ kind: "normal", mean, stdev: mean / 2, min: 2, max: 3 * mean });
  return synthesize({
    ...{ seed: 1, rate: 1, arrival: { kind: "poisson" }, requests: 5000, rounds: 1 },
    ...{ promptTokens: lengths(prompt), outputTokens: lengths(reply), prefixTokens: 0 },
    thinkTimeUs: { kind: "exponential", mean: 1e6 },
    ...more,
  });
}

/**
 * @param options Those of the simulator, or a function of the number of loads so far.
 * @param jitterUs The mean delay with which its client sees a token.
 * @param mostInFlight Further requests are refused.
 */
export function standIn(options, { metrics, jitterUs = 1000, mostInFlight = Infinity } = {}) {
  const configAt = (loads) =>
    simulatorConfig(typeof options === "function" ? options(loads) : options);
  const { model, instance, instances } = configAt(0);
  const { uniform } = chance(5);
  const jitter = () => Math.round(-Math.log(uniform()) * jitterUs);
  const { acceptanceLength, drafts } = instance.speculation ?? {};
  let nowUs = 0;
  const sent = [];
  return {
    name: "the stand-in",
    sent,
    facts: {
      model: metrics ? model : "acme/secret",
      maxModelLen: instance.maxModelLength,
      engines: metrics ? instances : 1,
      hasGauges: Boolean(metrics),
      kvCacheTokens: metrics ? instance.kvBlocks * instance.blockTokens : undefined,
    },
    nowUs: () => nowUs,
    rest: (us) => Promise.resolve(void (nowUs += us)),
    send({ workload, scenario, slos, stopAtUs }) {
      const simulation = new Simulation(workload, scenario, configAt(sent.length));
      const { engine, cluster } = simulation;
      const table = new TraceTable("the run");
      const measure = measuring(engine, slos);
      let peak = 0;
      const send = cluster.send.bind(cluster);
      cluster.send = (request, atUs) => {
        peak = Math.max(peak, engine.inFlight.length);
        if (engine.inFlight.length <= mostInFlight) return send(request, atUs);
        request.cause = "HTTP 429";
        engine.end(request, "failed", atUs);
      };
      engine.observe({
        onRequest(type, request) {
          if (type !== "end") return;
          const row = runRecord(request, EPOCH_US);
          if (row.firstChunkUs > 0) row.firstChunkUs += jitter();
          if (row.lastChunkUs > 0) {
            row.lastChunkUs = Math.max(row.firstChunkUs, row.lastChunkUs + jitter());
          }
          table.append(row);
        },
      });
      if (stopAtUs) simulation.command({ type: "stop", reason: "duration" }, stopAtUs);
      const summary = summarizeSimulation(simulation.run(), slos);
      nowUs += engine.nowUs;
      sent.push({ scenario, peak, isProbe: !slos, seconds: engine.nowUs / 1e6, summary });
      const notes = metrics
        ? { acceptance_length: acceptanceLength, speculative_tokens: drafts }
        : {};
      const trace = () => makeTrace(makeHeader({ mode: "real", notes }), table);
      return Promise.resolve({ summary, point: measure(summary), trace });
    },
  };
}

/** The answer of a long search on the server's true settings. */
export async function trueAnswer(trace, options, { scenario, ...question }, numSessions = 30_000) {
  const simulator = simulatorConfig(options);
  const long = { ...scenario, seed: DEFAULT_SCENARIO.seed + 100, numSessions };
  return await sweep(trace, { ...question, scenario: long, simulator, findsRange: false });
}
