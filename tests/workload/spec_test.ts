import assert from "node:assert/strict";
import { stringify } from "yaml";
import { YamlFile } from "../../src/trace/yaml_file.ts";
import { generate } from "../../src/workload/generator.ts";
import { parseSpec } from "../../src/workload/spec/spec.ts";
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
      [{}, { servegen_data: {} }, /spec.yaml, line 3.*unknown key "servegen_data"/],
      [{ multimodal: {} }, {}, /clients.0.multimodal.*unknown key/],
      [{ lifecycle: { windows: [{ start_us: 5, end_us: 5 }] } }, {}, /windows.0.*after start_us/],
      [{ concurrency: 2 }, {}, /rate_fraction.*have no rate/],
      [{ think_time_us: 2 }, {}, /think_time_us.*needs concurrency/],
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

const between = (trace, fromS, toS) =>
  column(trace, "arrivalUs").filter((us) => us >= fromS * 1e6 && us < toS * 1e6).length;
const active = (...spans) => ({
  lifecycle: {
    windows: spans.map(([from, to, more]) => ({ start_us: from * 1e6, end_us: to * 1e6, ...more })),
  },
});
const cohortTrace = (cohort, keys) =>
  traceOf([], {
    num_requests: 0,
    cohorts: [{ ...CLIENT, id: "c", population: 4, ...cohort }],
    ...keys,
  });

Deno.test("clients share the rate with those that are active at the same time", () => {
  const trace = traceOf([active([0, 20]), active([30, 50]), active([30, 40], [35, 50])], {
    num_requests: 0,
  });
  assertNear(between(trace, 0, 20), 2000, 0.07, "alone");
  assert.equal(between(trace, 20, 30), 0);
  assertNear(between(trace, 30, 50), 2000, 0.07, "together");
});

Deno.test("a window's own rate and lengths hold exactly, as weights or as rates", () => {
  const client = active([0, 10, { trace_rate: 3 }], [10, 20, {
    trace_rate: 9,
    input_distribution: constant(77),
  }]);
  const absolute = traceOf([client], { aggregate_rate: 0 });
  assert.deepEqual([between(absolute, 0, 10), between(absolute, 10, 20)], [30, 90]);
  assert.deepEqual(column(absolute, "inputTokens").slice(29, 31), [10, 77]);
  const weighted = traceOf([{ id: "a", ...client }, active([0, 10, { trace_rate: 1 }])]);
  assert.equal(column(weighted, "clientId").filter((id) => id === "a").length, 750 + 1000);
});

Deno.test("a cohort's members divide its rate, and may each have a prefix", () => {
  const trace = cohortTrace({ prefix_group: "g", prefix_sharing: "per_member" }, { horizon: 30e6 });
  assertNear(trace.table.length, 3000, 0.06, "requests");
  assert.deepEqual(new Set(column(trace, "prefixGroup")), new Set(["g-0", "g-1", "g-2", "g-3"]));
  assert.deepEqual(new Set(column(trace, "clientId")), new Set(["c-0", "c-1", "c-2", "c-3"]));
});

Deno.test("a cohort follows its day, its spike or its drain", () => {
  const diurnal = { peak_hour: 22, peak_to_trough_ratio: 4 };
  const day = cohortTrace({ diurnal, population: 1, arrival: { process: "constant" } }, {
    aggregate_rate: 0.1,
  });
  for (const [hour, share] of [[22, 1], [10, 0.25], [4, 0.625], [2, 0.8125]]) {
    assertNear(between(day, hour * 3600, (hour + 1) * 3600), 360 * share, 0.02, `hour ${hour}`);
  }
  const spike = { start_time_us: 5e6, duration_us: 2e6, trace_rate: 15 };
  const spiked = cohortTrace({ spike, population: 1000 }, { aggregate_rate: 0 });
  assert.deepEqual([between(spiked, 5, 7), spiked.table.length], [30, 30]);
  const drained = cohortTrace({ drain: { start_time_us: 20e6, ramp_duration_us: 40e6 } });
  assertNear(between(drained, 0, 20), 2000, 0.07, "before");
  assertNear(between(drained, 20, 99), 2200, 0.07, "ramp");
});

Deno.test("users start evenly over one think time, and share the requests", () => {
  const users = { rate_fraction: 0, concurrency: 4, think_time_us: 400 };
  const trace = traceOf([users], { aggregate_rate: 0, num_requests: 12 });
  assert.deepEqual(column(trace, "arrivalUs").slice(0, 4), [0, 100, 200, 300]);
  assert.deepEqual([...trace.sessions.first], [0, 3, 6, 9, 12]);
});

Deno.test("open-loop rounds wait for nothing beside closed-loop ones, and still share their history", () => {
  const chat = (closed_loop) => ({
    closed_loop,
    arrival: { process: "constant" },
    reasoning: { multi_turn: { max_rounds: 2, context_growth: "accumulate" } },
  });
  const trace = traceOf([chat(false), chat(true)], { num_requests: 4 });
  const { prompts } = new Workload(trace, { mode: "closed-loop" });
  assert.deepEqual([...prompts.promptTokens], [10, 25, 10, 25]);
  assert.deepEqual([...trace.sessions.graphs].map(([at, { parents }]) => [at, parents]), [[0, [
    [],
    [],
  ]]]);
  assert.equal(prompts.segments(1, 0)[0].content, prompts.segments(0, 0)[0].content);
});

Deno.test("inference_perf stages each send their rate, over the system prompts", () => {
  const staged = (enable_multi_turn_chat) =>
    traceOf([], {
      inference_perf: {
        stages: [{ rate: 2, duration: 10 }, { rate: 5, duration: 10 }],
        shared_prefix: {
          num_unique_system_prompts: 3,
          num_users_per_system_prompt: 2,
          system_prompt_len: 100,
          question_len: 7,
          output_len: 3,
          enable_multi_turn_chat,
        },
      },
    });
  assert.deepEqual([between(staged(false), 0, 10), between(staged(false), 10, 20)], [20, 50]);
  assert.equal(new Set(column(staged(false), "prefixGroup")).size, 3);
  assert.deepEqual([staged(true).table.length, staged(true).sessions.named], [70, 12]);
});
