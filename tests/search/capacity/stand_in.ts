// A simulator on a virtual clock, in place of a live server. It tells only what a server would.
import { runRecord } from "../../../src/engine/run_record.ts";
import { proberOf } from "../../../src/search/sweep/cell.ts";
import { answerNear } from "../../../src/search/sweep/doubt.ts";
import { measuring } from "../../../src/search/sweep/measurement.ts";
import { planCell, searchKindFor } from "../../../src/search/sweep/plan.ts";
import { localBench } from "../../../src/search/sweep/run.ts";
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
 * @param underTraffic The options that it has for all but the probes.
 * @param jitterUs The mean delay with which its client sees a token.
 * @param mostInFlight Further requests are refused.
 */
export function standIn(
  options,
  { metrics, underTraffic = options, jitterUs = 1000, mostInFlight = Infinity } = {},
) {
  const { model, instance, instances } = simulatorConfig(options);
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
      const simulation = new Simulation(
        workload,
        scenario,
        simulatorConfig(slos ? underTraffic : options),
      );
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
          row.chunks = 1 + Math.ceil((row.chunks - 1) / (acceptanceLength ?? 1));
          table.append(row);
        },
      });
      if (stopAtUs) simulation.command({ type: "stop", reason: "duration" }, stopAtUs);
      const summary = summarizeSimulation(simulation.run(), slos);
      nowUs += engine.nowUs;
      sent.push({ peak, isProbe: !slos });
      const notes = metrics
        ? { acceptance_length: acceptanceLength, speculative_tokens: drafts }
        : {};
      const trace = () => makeTrace(makeHeader({ mode: "real", notes }), table);
      return Promise.resolve({ summary, point: measure(summary), trace });
    },
  };
}

/** The answer of a long search on the server's true settings, with a seed of its own. */
export async function trueAnswer(trace, options, question, guess = 1, numSessions = 30_000) {
  const kind = searchKindFor(question.scenario?.traffic);
  const scenario = { ...question.scenario, seed: 1234, numSessions };
  const settings = { ...question, scenario, simulator: simulatorConfig(options) };
  const { job, search } = await planCell(trace, settings, kind, question, () => {});
  const probe = proberOf(search, { attainment: 0.99, measure: localBench(trace).measure });
  return await answerNear(job, search, guess, probe, 0.015);
}
