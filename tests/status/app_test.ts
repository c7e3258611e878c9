import assert from "node:assert/strict";
import { createParser } from "eventsource-parser";
import { watchedRun } from "../run/watched_run.ts";

const sendsMs = ({ events }) => events.filter((e) => e.type === "send").map((e) => e.us / 1000);

async function eventsOf(response) {
  const events = [];
  const onEvent = ({ event, data }) => events.push([event, JSON.parse(data)]);
  createParser({ onEvent }).feed(await response.text());
  return events;
}

Deno.test("the status has the summary's keys so far, with phase, progress and rates", async () => {
  const run = watchedRun();
  await run.pass(10_000);
  const status = await run.call("GET", "/api/status");
  assert.deepEqual([status.phase, status.completed_requests, status.e2e_mean_ms], [
    "running",
    100,
    5,
  ]);
  assert.deepEqual(status.progress, { elapsed_s: 10, ended_requests: 100, fraction: 0.1 });
  assert.deepEqual([status.recent.responses_per_sec, status.recent.tokens_per_sec], [10, 50]);
  assert.equal((await run.call("GET", "/healthz")).code, 200);
});

Deno.test("recent figures forget what is more than five seconds old", async () => {
  const records = [{ arrivalUs: 0, outputTokens: 900 }, { arrivalUs: 7e6 }, { arrivalUs: 99e6 }];
  const run = watchedRun({ records });
  await run.pass(8000);
  const { recent, e2e_p99_ms } = await run.call("GET", "/api/status");
  assert.deepEqual([Math.round(recent.e2e_p99_ms), e2e_p99_ms > 800], [5, true]);
  await run.pass(6000);
  assert.equal((await run.call("GET", "/api/status")).recent.e2e_p99_ms, null);
});

Deno.test("a pause shifts the schedule, and a new load applies from then on", async () => {
  const run = watchedRun();
  await run.pass(150);
  assert.equal((await run.call("POST", "/api/pause")).phase, "paused");
  await run.pass(1000);
  assert.equal((await run.call("POST", "/api/resume")).phase, "running");
  await run.pass(150);
  assert.deepEqual((await run.call("PATCH", "/api/load", '{"speed": 2}')).load, { speed: 2 });
  await run.pass(100);
  assert.deepEqual(sendsMs(run), [0, 100, 1200, 1300, 1350, 1400]);
});

Deno.test("a run takes the load setting that it goes by, and names it", async () => {
  for (
    const [traffic, setting] of [
      [{ kind: "rate", rate: 1, arrival: { kind: "fixed" } }, "rate"],
      [{ kind: "concurrent", sessions: 1, rampupUs: 0 }, "concurrency"],
    ]
  ) {
    const run = watchedRun({ scenario: { traffic } });
    const refused = await run.call("PATCH", "/api/load", `{"speed": 3, "${setting}": 2}`);
    assert.deepEqual([refused.code, refused.error.message.includes(setting)], [400, true]);
    assert.deepEqual((await run.call("PATCH", "/api/load", `{"${setting}": 3}`)).load, {
      [setting]: 3,
    });
  }
});

Deno.test("after a stop nothing is sent, a second stop is harmless and a resume is refused", async () => {
  const run = watchedRun();
  await run.pass(100);
  assert.equal((await run.call("POST", "/api/stop")).phase, "stopping");
  assert.equal((await run.call("POST", "/api/stop")).code, 200);
  assert.match((await run.call("POST", "/api/resume")).error.message, /is stopping/);
  await run.pass(500);
  assert.deepEqual([sendsMs(run), run.engine.outcomes.count("completed")], [[0, 100], 2]);
});

Deno.test("a run with no engine can only be stopped", async () => {
  const commands = [];
  const run = watchedRun({
    subject: { engine: undefined, command: ({ type }) => commands.push(type) },
  });
  assert.match((await run.call("POST", "/api/pause")).error.message, /takes no pause/);
  assert.equal((await run.call("POST", "/api/stop")).phase, "stopping");
  assert.deepEqual(commands, ["stop"]);
});

Deno.test("a bad body gets 400 with its cause, and changes nothing", async () => {
  const run = watchedRun();
  const edge = "/api/pipeline/edges/feed";
  const edges = async () =>
    (await run.call("GET", "/api/pipeline")).edges.map((e) => [e.priority, e.capacity]);
  const before = await edges();
  for (
    const [path, body, cause] of [
      ["/api/load", "", /not JSON/],
      ["/api/load", "{speed: 2}", /not JSON/],
      ["/api/load", "{}", /any of speed, rate, concurrency, but holds nothing/],
      ["/api/load", "null", /holds null/],
      ["/api/load", '{"sped": 2}', /holds "sped"/],
      ["/api/load", '{"speed": "2"}', /speed must be a number, but is "2"/],
      ["/api/load", '{"speed": 0}', /speed must be at least/],
      ["/api/load", '{"speed": 1e999}', /speed must be at most/],
      ["/api/load", '{"concurrency": 1.5}', /concurrency must be a whole number/],
      [edge, '{"priority": "top"}', /priority must be one of control, high, normal/],
      [edge, '{"priority": "high", "capacity": 2000000}', /capacity must be .* to 1000000/],
    ]
  ) {
    const { code, error } = await run.call("PATCH", path, body);
    assert.equal(code, 400, body);
    assert.match(error.message, cause);
  }
  assert.deepEqual([run.engine.traffic.speed, await edges()], [1, before]);
});

Deno.test("each edge has the policy that suits it, and can be tuned by its id", async () => {
  const run = watchedRun({ sink: { append: () => Promise.resolve() } });
  const { edges } = await run.call("GET", "/api/pipeline");
  assert.deepEqual(edges.map(({ id, policy, priority }) => `${id} ${policy} ${priority}`), [
    "commands block control",
    "status latest normal",
    "feed drop normal",
    "progress coalesce normal",
    "trace block high",
  ]);
  const tuned = await run.call(
    "PATCH",
    "/api/pipeline/edges/trace",
    '{"priority": "normal", "capacity": 7}',
  );
  assert.deepEqual([tuned.code, tuned.priority, tuned.capacity], [200, "normal", 7]);
  assert.equal((await run.call("PATCH", "/api/pipeline/edges/none", '{"capacity": 7}')).code, 404);
  assert.match((await run.call("GET", "/api/pause")).error.message, /try .*POST \/api\/pause/);
});

Deno.test("an event stream has the past, then each second's status, and ends with the run", async () => {
  const run = watchedRun();
  await run.pass(2000);
  const response = await run.app.request("/api/events");
  await run.pass(2500);
  await run.settled(run.watch.close());
  const [[name, history], ...statuses] = await eventsOf(response);
  assert.deepEqual([name, history.map((sample) => sample.time_s)], ["history", [0, 1, 2]]);
  assert.deepEqual(
    statuses.map(([, { phase, recent }]) => `${phase} ${recent.time_s}`),
    ["running 2", "running 3", "running 4", "done 4.5"],
  );
});

Deno.test("a stalled browser misses events, one that leaves is forgotten, and few may watch", async () => {
  const run = watchedRun();
  const stalled = await run.app.request("/api/events");
  await run.app.request("/api/events", { method: "HEAD" });
  await run.pass(30_000);
  assert.deepEqual((await run.call("GET", "/api/pipeline")).feed, { browsers: 1, dropped: 17 });
  await stalled.body.cancel();
  const codes = [];
  for (let at = 0; at < 65; at++) codes.push((await run.app.request("/api/events")).status);
  assert.deepEqual(codes, [...Array(64).fill(200), 503]);
});
