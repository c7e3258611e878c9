import assert from "node:assert/strict";
import fc from "fast-check";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { renderPage } from "../../src/report/page/page.ts";
import { reportPage } from "../../src/report/report.ts";
import { recordedRun } from "../../src/report/run.ts";
import { anyOptions, anyTrace, simulate, traceOf } from "../helpers.ts";

/** Two-round chats, a request a second: the first token after `ttftMs`, the last after 500 ms. */
function chats(name, { count = 100, ttftMs = 100, fails = (_) => false, header } = {}) {
  const records = Array.from({ length: count }, (_, at) => {
    const [sendUs, round] = [(at + 1) * 1e6, at % 2];
    return {
      sessionId: `s${at >> 1}`,
      round,
      arrivalUs: sendUs,
      sendUs,
      firstChunkUs: sendUs + ttftMs * 1000 / (1 + round),
      lastChunkUs: sendUs + 500_000,
      cachedTokens: round * 8,
      ...fails(at) && { status: "error", errorMessage: "HTTP 500" },
    };
  });
  return recordedRun(name, traceOf(records, header));
}

const titled = ({ blocks }, title) => blocks.find((block) => block.title === title);

Deno.test("the headline has the failure rate beside it, and failures stay out of latencies", () => {
  const page = reportPage([chats("a", { fails: (at) => at % 2 === 0 && at < 20 })]);
  const figures = Object.fromEntries(page.blocks[0].figures.map((f) => [f.label, f.value]));
  assert.deepEqual([figures["Completed"], figures["Failure rate"], figures["TTFT p99"]], [
    90,
    0.1,
    100,
  ]);
  const [, failed] = titled(page, "Where requests ended").rows;
  assert.deepEqual([failed[0], failed[1].value], ["failed: HTTP 500", 10]);
  assert.deepEqual(titled(page, "Sessions").lanes[0].bars.map((bar) => bar.failed), [true, false]);
});

Deno.test("rounds, cache hits and the waterfall show what the rows hold", () => {
  const page = reportPage([chats("a")]);
  assert.deepEqual(titled(page, "Time to first token by round").series[0].y, [100, 50]);
  assert.deepEqual(titled(page, "Cache hits by round").series[0].y, [0, 0.8]);
  const { label, bars } = titled(page, "Sessions").lanes[1];
  assert.deepEqual([label, bars[1].startS, bars[1].firstTokenS, bars[1].endS], [
    "s1",
    3,
    3.05,
    3.5,
  ]);
});

Deno.test("several runs are laid over each other, with their differences from the first", () => {
  const page = reportPage([
    chats("a"),
    chats("b", { ttftMs: 80, fails: (at) => at % 4 < 2 }),
    chats("c", { ttftMs: 300 }),
  ]);
  const row = (label) =>
    titled(page, "Comparison").rows.find(([first]) => first === label)
      .slice(2).map(({ note, tone }) => `${note} ${tone}`);
  assert.deepEqual(row("TTFT p99"), ["−20.0% good", "×3.0 bad"]);
  assert.deepEqual(row("Failure rate"), ["+50.0 pts bad", "same undefined"]);
  const { series } = titled(page, "Time to first token");
  assert.deepEqual(series.map((s) => [s.label, s.x.at(-1)]), [["a", 100], ["b", 80], ["c", 300]]);
});

Deno.test("a recording that did not finish says so at the top", () => {
  const { blocks } = reportPage([chats("a", { header: { notes: { unfinished: true } } })]);
  assert.match(blocks[1].text, /did not finish/);
});

Deno.test("the charts over time add up to the run's totals, whatever happened in it", () => {
  const property = fc.property(anyTrace, anyOptions, (trace, options) => {
    const { simulation } = simulate(trace, options);
    const summary = summarizeSimulation(simulation);
    const page = reportPage([{ name: "a", about: "", summary, outcomes: simulation.outcomes }]);
    const assertArea = ({ x, y }, total) =>
      assert.ok(Math.abs(y.reduce((sum, value) => sum + value) * (x[1] - x[0]) - total) < 1e-6);
    assertArea(titled(page, "Requests per second").series[0], summary.completed_requests);
    assertArea(
      titled(page, "Output tokens per second").series[0],
      summary.total_output_tokens + summary.unfinished_output_tokens,
    );
  });
  fc.assert(property, { seed: 13, numRuns: 100 });
});

Deno.test("the file's size does not follow the run's", () => {
  const bytes = (count) => renderPage(reportPage([chats("a", { count })])).length;
  assert.ok(bytes(20_000) < 2 * bytes(100));
});

Deno.test("a page states what ran, why it was slow, and what its servers were doing", () => {
  const records = Array.from({ length: 40 }, () => ({ outputTokens: 50 }));
  const { simulation } = simulate(records, { simulator: { maxNumSeqs: 4 } });
  const slos = { all: { ttft: 100_000 }, byClass: [] };
  const summary = {
    ...summarizeSimulation(simulation, slos),
    settings: { "num-instances": 1, "latency-profile": "p.yaml", "slo-ttft": "100ms" },
  };
  const { outcomes, series } = simulation;
  const caveats = ["the cache size is assumed"];
  const page = reportPage([{
    name: "a",
    about: "",
    summary,
    outcomes,
    slos,
    gauges: series.samples,
    caveats,
  }]);
  assert.match(page.facts.join("\n"), /1 instance.*\nSLO,first token 100ms\n.*profile p.yaml/);
  assert.match(page.blocks[1].text, /The cache size is assumed/);
  assert.equal(titled(page, "Bottleneck").finding, "The batch size");
  const parts = titled(page, "Where the time to first token goes").parts;
  assert.ok(
    Math.abs(parts.reduce((sum, { value }) => sum + value, 0) - summary.ttft_mean_ms) < 0.01,
  );
  assert.equal(Math.max(...titled(page, "Batch").series[0].y), 4);
  assert.equal(titled(page, "Within SLO").series[0].y[0], summary.slo_attainment);
});
