// A gate never passes by accident, and an output never costs the user another file.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, linkSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { hostname } from "node:os";
import process from "node:process";
import { csvRows, start, startServe, summaryOf } from "./background.ts";
import { BINARY, replay, replayJson, ROOT, scratch } from "./binary.ts";

const CHAT = `${ROOT}traces/chat.csv`;
const shell = (script, cwd) =>
  spawnSync("bash", ["-c", script.replaceAll("replay ", `${BINARY} `)], { cwd, encoding: "utf8" });

Deno.test("a condition on a key that can never exist is refused before the run", () => {
  for (
    const [condition, cause, ...more] of [
      ["failures.timed_out==0", /no request can fail with.*timed_out_requests/],
      ["health.no_such.passed==1", /not a numeric summary key/],
      ["per_class.gold.ttft_p99_ms<1", /not a numeric summary key/, "--slo-ttft", "1s"],
      ["per_tenant.default.total_requests>0", /not a numeric summary key/],
      ["slo_attainment>0.9", /no request has a class with an SLO/, "--slo-ttft", "gold=1s"],
    ]
  ) {
    for (const flag of ["--assert", "--abort-on"]) {
      const { status, stdout, stderr } = replay([CHAT, flag, condition, ...more]);
      assert.deepEqual([status, stdout], [2, ""], condition);
      assert.match(stderr, cause);
    }
  }
  const sound = [
    "failures.http 503==0",
    "per_class.default.slo_attainment>0",
    "health.failures.passed==1",
  ];
  replayJson([CHAT, "--slo-ttft", "1s", ...sound.flatMap((text) => ["--assert", text])]);
});

Deno.test("a failed gate exits 3 and writes its files, wherever the reader of stdout left", () => {
  using folder = scratch();
  for (const output of ["--results-path", "--trace-output", "--event-log"]) {
    const run = `replay ${CHAT} --num-sessions 600 ${output} - --metrics-path m.json`;
    const { stdout } = shell(
      `rm -f m.json; ${run} --assert 'ttft_p99_ms<0' | true; echo $PIPESTATUS`,
      folder.root,
    );
    assert.deepEqual([stdout, existsSync(folder.path("m.json"))], ["3\n", true], output);
  }
});

Deno.test("no output replaces an input that came by a link or by stdin", () => {
  using folder = scratch();
  const text = "arrival_time_us,input_tokens,output_tokens\n0,10,5\n";
  linkSync(folder.write("t.csv", text), folder.path("hard.json"));
  symlinkSync("t.csv", folder.path("soft.json"));
  symlinkSync(".", folder.path("here"));
  for (
    const args of [
      "t.csv --event-log hard.json",
      "t.csv --metrics-path soft.json",
      "t.csv --trace-output here/t",
      "- --trace-output t < t.csv",
      "t.csv --metrics-path new.json --results-path here/new.json",
    ]
  ) {
    const { status, stderr } = shell(`replay ${args}`, folder.root);
    assert.equal(status, 2, args);
    assert.match(stderr, /would overwrite/);
  }
  assert.equal(readFileSync(folder.path("t.csv"), "utf8"), text);
  assert.deepEqual(readdirSync(folder.root).sort(), ["hard.json", "here", "soft.json", "t.csv"]);
});

Deno.test("an output that a running replay writes is refused, and one that a dead one wrote is not", () => {
  using folder = scratch();
  const args = [CHAT, "--trace-output", folder.path("o")];
  folder.write(".o.csv.lock", `${process.pid} ${hostname()}\n`);
  const refused = replay(args);
  assert.equal(refused.status, 2);
  assert.match(refused.stderr, /another replay \(process \d+ on .*\) is writing .*o\.csv/);
  folder.write(".o.csv.lock", `${spawnSync("true").pid} ${hostname()}\n`);
  replayJson(args);
  assert.deepEqual(readdirSync(folder.root).sort(), ["o.csv", "o.yaml"]);
});

Deno.test("a shard's stream without its last line is not taken for whole", () => {
  using folder = scratch();
  const [first, second] = [0, 1].map((at) =>
    replay([CHAT, "--shard", `${at}/2`, "--trace-output", "-"]).stdout
  );
  const merge = (text) =>
    replay(["merge", folder.write("0.csv", first), folder.write("1.csv", text)]);
  assert.equal(JSON.parse(merge(second).stdout).total_requests, 300);
  const killed = merge(second.split("\n").slice(0, 60).join("\n") + "\n");
  assert.equal(killed.status, 2);
  assert.match(killed.stderr, /shard 1\/2 .* did not finish/);
});

Deno.test("a run that can serve nothing stops, and says why", () => {
  const { status, stderr } = replay([
    "run",
    "--concurrency",
    4,
    "--duration",
    "10m",
    "--prompt-tokens",
    400_000,
    "--prompt-tokens-stdev",
    0,
  ]);
  assert.equal(status, 1);
  assert.match(stderr, /every request was refused[^]*longer than --max-model-len/);
});

Deno.test("a time too small to count is refused, and does not mean none", () => {
  assert.match(replay([CHAT, "--timeout", "0.0000001"]).stderr, /at least 1 µs/);
});

Deno.test("observe's warm-up is the first sent, and a merge leaves out no other", async () => {
  await using server = await startServe();
  using folder = scratch();
  const load = "--rate 200 --rounds 4 --num-requests 24 --think-time-ms 150 --output-tokens 4";
  const ran = await summaryOf([
    ...`observe --server-url ${server.url} ${load} --arrival fixed --warmup-requests 6`.split(" "),
    ...["--shard", "0/1", "--trace-output", folder.path("o")],
  ]);
  // Each of the six sessions lost its first round, so every row follows a reply.
  assert.deepEqual(
    csvRows(folder.path("o.csv")).map((row) => row.think_time_us),
    Array(18).fill(150_000),
  );
  const merged = replayJson(["merge", folder.path("o.csv")]);
  for (
    const key of ["total_requests", "ttft_p50_ms", "e2e_mean_ms", "tokens_per_sec", "sessions"]
  ) {
    assert.deepEqual(merged[key], ran[key], key);
  }
});

Deno.test("unstreamed replies pass no gate on the gaps between tokens", async () => {
  await using server = await startServe();
  using folder = scratch();
  const rows = [0, 1, 2, 3].map((at) => `${at},20,5,${at % 2 === 0}\n`).join("");
  const trace = folder.write(
    "t.csv",
    `arrival_time_us,input_tokens,output_tokens,streaming\n${rows}`,
  );
  const { status, stdout } = await start([
    trace,
    "--server-url",
    server.url,
    "--slo-itl",
    "10s",
    "--assert",
    "slo_attainment>0.9",
  ]).ended;
  const { slo_undecided_requests: undecided, slo_attainment_floor: floor } = JSON.parse(stdout);
  assert.equal(status, 3);
  assert.ok(undecided >= 2 && floor <= 0.5, stdout);
});

Deno.test("the licence notices cover the runtime and every bundled package", () => {
  const { stdout } = spawnSync("node", ["scripts/notices.js"], { cwd: ROOT, encoding: "utf8" });
  const { dependencies } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
  assert.match(stdout, /^Bun .*JavaScriptCore/s);
  for (const [name, version] of Object.entries(dependencies)) {
    const terms = readFileSync(
      `${ROOT}node_modules/${name}/${name === "valibot" ? "LICENSE.md" : "LICENSE"}`,
      "utf8",
    );
    assert.ok(stdout.includes(`\n${name} ${version} (`) && stdout.includes(terms.trim()), name);
  }
});

Deno.test("a mistyped flag is named without its value, which may be a key", () => {
  const { status, stderr } = replay([CHAT, "--api-kye=SECRET"]);
  assert.equal(status, 2);
  assert.match(stderr, /--api-kye/);
  assert.doesNotMatch(stderr, /SECRET/);
});
