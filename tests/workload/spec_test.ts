import assert from "node:assert/strict";
import { stringify } from "yaml";
import { YamlFile } from "../../src/trace/yaml_file.ts";
import { generate } from "../../src/workload/generator.ts";
import { parseSpec } from "../../src/workload/spec.ts";
import { Workload } from "../../src/workload/workload.ts";

const constant = (value) => ({ type: "constant", params: { value } });
const CLIENT = {
  rate_fraction: 1,
  arrival: { process: "poisson" },
  input_distribution: constant(10),
  output_distribution: constant(5),
};

function traceOf(clients, keys = {}) {
  const spec = { aggregate_rate: 100, num_requests: 20_000, ...keys };
  const text = stringify({ ...spec, clients: clients.map((client) => ({ ...CLIENT, ...client })) });
  return generate({ ...parseSpec(new YamlFile(text, "spec.yaml")), seed: 1 });
}

const column = ({ table }, field) =>
  Array.from({ length: table.length }, (_, row) => table.columns[field].get(row));
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

function assertNear(value, wanted, share, name) {
  assert.ok(Math.abs(value - wanted) <= share * wanted, `${name}: ${value} is not near ${wanted}`);
}

Deno.test("each arrival process has the rate and the variation asked for", () => {
  for (
    const [arrival, gapUs, cv] of [
      [{ process: "constant" }, 10_000, 0],
      [{ process: "poisson" }, 10_000, 1],
      [{ process: "gamma", cv: 2 }, 10_000, 2],
      [{ process: "weibull", cv: 0.4 }, 10_000, 0.4],
      [{ process: "weibull", cv: 1.8 }, 10_000, 1.8],
      [{ process: "gamma", shape: 4, scale: 500 }, 2000, 0.5],
    ]
  ) {
    const gaps = column(traceOf([{ arrival }]), "arrivalUs").map((us, at, all) =>
      us - (all[at - 1] ?? 0)
    );
    assertNear(mean(gaps), gapUs, 0.04, arrival.process);
    assertNear(Math.sqrt(mean(gaps.map((us) => (us / gapUs - 1) ** 2))), cv, 0.06, arrival.process);
  }
});

Deno.test("each length distribution has its mean and its bounds", () => {
  const pareto = { alpha: 3, xm: 200, mu: 4, sigma: 0.5, mix_weight: 0.25 };
  for (
    const [type, params, wanted] of [
      ["gaussian", { mean: 100, std_dev: 30, min: 60, max: 140 }, 100],
      ["exponential", { mean: 100 }, 100],
      ["exponential", { mean: 100, max: 100 }, 100 * (1 - 1 / Math.E)],
      ["lognormal", { mu: 4, sigma: 0.5, min: 10 }, Math.exp(4.125)],
      ["pareto_lognormal", pareto, 0.25 * 300 + 0.75 * Math.exp(4.125)],
      ["empirical", { 10: 3, 50: 0, 110: 1 }, 35],
      ["constant", { value: 0 }, 1],
    ]
  ) {
    const lengths = column(traceOf([{ input_distribution: { type, params } }]), "inputTokens");
    assertNear(mean(lengths), wanted, 0.03, type);
    assert.ok(lengths.every((n) => n >= (params.min ?? 1) && n <= (params.max ?? Infinity)), type);
  }
});

Deno.test("clients share the rate by their fractions until the horizon, each with its own fields", () => {
  const first = { id: "a", tenant_id: "t", slo_class: "realtime", prefix_group: "g", timeout: 7 };
  const trace = traceOf([{ ...first, rate_fraction: 3, streaming: false }, { id: "b" }], {
    num_requests: 0,
    horizon: 50e6,
  });
  const ids = column(trace, "clientId");
  assertNear(ids.length, 5000, 0.05, "requests");
  assertNear(ids.filter((id) => id === "a").length / ids.length, 0.75, 0.04, "share");
  assert.ok(
    column(trace, "arrivalUs").every((us, at, all) => us < 50e6 && us >= (all[at - 1] ?? 0)),
  );
  const row = trace.table.record(ids.indexOf("a"));
  assert.deepEqual(
    [row.tenantId, row.sloClass, row.prefixTokens, row.streaming, row.deadlineUs - row.arrivalUs],
    ["t", "critical", 50, 0, 7],
  );
});

Deno.test("multi_turn sessions accumulate or not, client by client", () => {
  const chat = (context_growth, more) => ({
    arrival: { process: "constant" },
    prefix_group: "g",
    prefix_length: 100,
    reasoning: { multi_turn: { max_rounds: 3, think_time_us: 9, context_growth, ...more } },
  });
  const prompts = (
    ...clients
  ) => [...new Workload(traceOf(clients, { num_requests: 6 })).prompts.promptTokens];
  assert.deepEqual(prompts(chat("accumulate")), [110, 125, 140, 110, 125, 140]);
  assert.deepEqual(prompts(chat("accumulate"), chat("")), [110, 125, 140, 110, 110, 110]);
  assert.deepEqual(column(traceOf([chat("", { single_session: true })]), "thinkTimeUs"), [
    -1,
    9,
    9,
  ]);
});

Deno.test("a key that we lack, or a bad value, is refused by name and place", () => {
  const lengths = (type, params) => ({ input_distribution: { type, params } });
  for (
    const [client, keys, message] of [
      [{}, { cohorts: [] }, /spec.yaml, line 3.*unknown key "cohorts"/],
      [{ lifecycle: {} }, {}, /clients.0.lifecycle.*unknown key/],
      [{}, { aggregate_rate: 0 }, /aggregate_rate.*above 0/],
      [{ arrival: { process: "bursty" } }, {}, /"bursty" is not known/],
      [{ arrival: { process: "gamma", shape: 2 } }, {}, /shape and scale go together/],
      [lengths("gaussian", { mean: 1, min: 1, max: 2 }), {}, /params.std_dev.*missing/],
      [lengths("exponential", { mean: 1, rate: 1 }), {}, /unknown key "rate"/],
      [lengths("exponential", { mean: 1, min: 3, max: 2 }), {}, /min is above max/],
      [lengths("empirical", { short: 1 }), {}, /params.short.*expected a length/],
    ]
  ) assert.throws(() => traceOf([client], keys), { name: "InputError", message });
});
