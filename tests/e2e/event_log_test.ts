import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { LogChecksum } from "../../src/run/log/event_log.ts";
import { replay, replayJson, ROOT, scratch } from "./binary.ts";

const RANDOM = [
  ...["--session-mode", "closed-loop", "--think-time-dist", "lognormal:mu=0,sigma=1"],
  ...["--session-rate", "5", "--arrival", "gamma", "--gamma-shape", "0.5", "--num-sessions", "80"],
  ...["--model", "qwen3-30b-a3b", "--num-instances", "2", "--routing-policy", "weighted"],
];
const read = (path) => readFileSync(path, "utf8");

function logged(folder, ...flags) {
  const trace = folder.write("t.csv", replay(["convert", "traces/chat.csv"]).stdout);
  replayJson([trace, ...RANDOM, ...flags, "--event-log", folder.path("log")]);
  return { trace, log: folder.path("log"), text: read(folder.path("log")) };
}

function verdictOf(log, ...flags) {
  const { status, stdout } = replay(["verify", log, ...flags]);
  return { status, ...JSON.parse(stdout) };
}

Deno.test("one seed gives the same log from the binary and from Deno; another does not", () => {
  using folder = scratch();
  const { trace, log, text } = logged(folder);
  assert.equal(logged(folder).text, text);
  const args = ["run", "-A", "main.ts", trace, ...RANDOM, "--event-log", folder.path("deno")];
  const { status, stdout } = spawnSync(Deno.execPath(), args, { cwd: ROOT, encoding: "utf8" });
  assert.deepEqual([status, stdout], [0, replay([trace, ...RANDOM]).stdout]);
  assert.equal(read(folder.path("deno")), text);
  const { status: verified, result, events } = verdictOf(log);
  assert.deepEqual([verified, result, events], [0, "identical", JSON.parse(stdout).engine.events]);
  assert.notEqual(logged(folder, "--seed", "7").text.split("\n")[50], text.split("\n")[50]);
});

Deno.test("verify tells a damaged log, a changed trace and a different run apart", () => {
  using folder = scratch();
  const { trace, log, text } = logged(folder);
  const lines = text.trimEnd().split("\n");

  const removed = verdictOf(folder.write("removed", `${lines.toSpliced(100, 1).join("\n")}\n`));
  assert.deepEqual([removed.status, removed.result, removed.first_difference.line], [
    3,
    "damaged_log",
    101,
  ]);
  assert.deepEqual(removed.first_difference.rerun, JSON.parse(lines[100]));
  assert.match(verdictOf(folder.write("cut", text.slice(0, 9000))).message, /damaged/);

  const altered = lines.slice(0, -1).with(7, lines[7].replace(/"t":\d+/, '"t":1'));
  const checksum = new LogChecksum();
  altered.forEach((line) => checksum.add(line));
  altered.push(JSON.stringify({ ...JSON.parse(lines.at(-1)), checksum: checksum.finish() }));
  const resealed = verdictOf(folder.write("resealed", altered.join("\n")));
  assert.deepEqual([resealed.status, resealed.result, resealed.first_difference.event], [
    3,
    "different",
    7,
  ]);

  folder.write("t.csv", read(trace).replace(",512,true,", ",511,true,"));
  const changed = verdictOf(log);
  assert.deepEqual([changed.status, changed.result], [3, "changed_trace"]);
  assert.equal(verdictOf(log, "--trace", "traces/chat.csv").result, "identical");
  assert.equal(replay(["verify", trace]).status, 2);
});

Deno.test("the logs of a generated run and of an aborted one verify", () => {
  using folder = scratch();
  const log = folder.path("log");
  assert.equal(replay(["run", "--event-log", log, "--abort-on", "completed_requests>9"]).status, 3);
  assert.equal(verdictOf(log).result, "identical");
});

Deno.test("inspect shows every session at a moment, and one session's timeline", () => {
  using folder = scratch();
  const log = folder.path("log");
  const input = "arrival_time_us,input_tokens,output_tokens,session_id,round_index\n" +
    "0,9,2,a,0\n0,9,2,a,1\n0,9,900,b,0\n0,9,2,,0\n9000000,9,2,late,0\n";
  replayJson(["--session-mode", "closed-loop", "--think-time-ms", 5000, "--event-log", log], {
    input,
  });
  assert.deepEqual(
    replayJson(["inspect", log, "--at", "1s"]).sessions.map((
      { session, state },
    ) => [session, state]),
    [["a", "waiting"], ["b", "executing"], ["request-3", "complete"]],
  );
  assert.equal(
    replayJson(["inspect", log, "--session", "a"]).timeline.map(({ event }) => event).join(" "),
    "spawn schedule ready send end schedule ready send end complete",
  );
  assert.match(replay(["inspect", log, "--session", "z"]).stderr, /has no session "z"/);
  assert.equal(JSON.parse(replay(["verify", log], { input }).stdout).result, "identical");
});
