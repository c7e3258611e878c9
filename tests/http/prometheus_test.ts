import assert from "node:assert/strict";
import { metricsResponse } from "../../src/http/prometheus.ts";

Deno.test("a label cannot end its quotes or its line", async () => {
  const samples = [{ labels: { who: 'a"} 1\nb\\' }, value: null }];
  const text = await metricsResponse([{ name: "m", type: "gauge", help: "Help.", samples }]).text();
  assert.equal(text, '# HELP m Help.\n# TYPE m gauge\nm{who="a\\"} 1\\nb\\\\"} NaN\n');
});
