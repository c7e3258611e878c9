import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { pageData } from "../report/page_data.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const CHATS = ["run", "--rounds", 3, "--num-requests", 300, "--session-mode", "closed-loop"];
const pageAt = (path) => pageData(readFileSync(path, "utf8"));

Deno.test("a run's report and the report on its trace both have the summary's figures", () => {
  using folder = scratch();
  const [trace, direct] = ["base", "direct.html"].map(folder.path);
  const summary = replayJson([...CHATS, "--trace-output", trace, "--report-html", direct]);
  const piped = replay(["report", "--output", "-"], { input: readFileSync(`${trace}.csv`) });
  for (const page of [pageAt(direct), pageData(piped.stdout)]) {
    const figure = (label) => page.blocks[0].figures.find((f) => f.label === label).value;
    assert.deepEqual(
      ["Completed", "TTFT p99", "Cache hits"].map(figure),
      [300, summary.ttft_p99_ms, summary.cache_hit_rate],
    );
  }
});

Deno.test("traces are compared under names that tell them apart", () => {
  using before = scratch();
  using after = scratch();
  const traces = [before.path("run.csv"), after.path("run.csv"), after.path("other.csv")];
  for (const trace of traces) replayJson([...CHATS, "--trace-output", trace]);
  assert.equal(replay(["report", ...traces, "--output", after.path("r.html")]).status, 0);
  const [{ columns }] = pageAt(after.path("r.html")).blocks;
  assert.deepEqual(columns.slice(1).map(({ text }) => text), [traces[0], traces[1], "other.csv"]);
});

Deno.test("bad input to report gets its remedy, and overwrites nothing", () => {
  using folder = scratch();
  const bare = folder.write("bare.csv", "arrival_time_us,input_tokens,output_tokens\n0,5,5\n");
  const text = "arrival_time_us,input_tokens,output_tokens,last_chunk_time_us\n0,5,5,900\n";
  const [timed, page] = [folder.write("timed.csv", text), folder.write("r.html", "earlier")];
  for (
    const [args, remedy] of [
      [[timed, bare, "--output", page], /bare.csv has no recorded latencies.*--report-html/],
      [[timed], /--output report.html/],
      [[timed, "--output", timed], /would overwrite/],
      [[...Array(9).fill(timed), "--output", page], /up to 8 traces/],
    ]
  ) {
    const { status, stderr } = replay(["report", ...args]);
    assert.equal(status, 2, stderr);
    assert.match(stderr, remedy);
  }
  assert.deepEqual([page, timed].map((path) => readFileSync(path, "utf8")), ["earlier", text]);
});

Deno.test("compare takes traces and summaries, names what differs, and gates", () => {
  using folder = scratch();
  const [before, after] = ["before", "after"].map(folder.path);
  for (const [name, more] of [[before, []], [after, ["--max-num-seqs", 2]]]) {
    replayJson([...CHATS, ...more, "--trace-output", name, "--metrics-path", `${name}.json`]);
  }
  const traces = replayJson(["compare", before, after]);
  const summaries = replayJson(["compare", `${before}.json`, "-"], {
    input: readFileSync(`${after}.json`),
  });
  assert.equal(traces.ttft_p99_ms.ratio, summaries.ttft_p99_ms.ratio);
  assert.ok(traces.regressions.includes("ttft_mean_ms"));
  assert.deepEqual([summaries.ttft_p99_ms.low, summaries.regressions], [null, null]);
  const gate = (...runs) =>
    replay(["compare", ...runs, "--assert", "ttft_p99_ms.ratio<1.1"]).status;
  assert.deepEqual([gate(before, before), gate(before, after), gate(before)], [0, 3, 2]);
});
