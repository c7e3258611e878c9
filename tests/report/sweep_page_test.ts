import assert from "node:assert/strict";
import { sweepPage } from "../../src/search/sweep/page.ts";
import { sweep } from "../../src/search/sweep/sweep.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { FLAT_LATENCY, traceOf } from "../helpers.ts";
import { pageData } from "./page_data.ts";

Deno.test("a grid of instance searches is ranked by its GPUs, and has a curve for every cell", async () => {
  const grid = [1, 2, 4].flatMap((maxNumSeqs) =>
    [4, 2, 1].map((tp) => ({
      settings: { "max-num-seqs": String(maxNumSeqs), tp: String(tp) },
      simulator: simulatorConfig({ latency: FLAT_LATENCY, asyncScheduling: false, maxNumSeqs }),
    }))
  );
  const result = await sweep(traceOf([{ outputTokens: 100 }]), {
    search: "instances",
    grid,
    scenario: { traffic: { kind: "rate", rate: 55, arrival: { kind: "fixed" } }, numSessions: 100 },
    slos: { all: { ttft: 20_000 }, byClass: [] },
  });
  const { blocks } = pageData(sweepPage(result));
  const { columns, rows } = blocks.find(({ kind }) => kind === "table");
  assert.deepEqual(rows.map((row) => row[columns.indexOf("GPUs")].value), [
    2,
    3,
    4,
    6,
    6,
    8,
    12,
    12,
    24,
  ]);
  const charts = blocks.filter(({ kind }) => kind === "chart");
  assert.deepEqual(charts.map(({ series }) => series.length), [3, 3, 3]);
});
