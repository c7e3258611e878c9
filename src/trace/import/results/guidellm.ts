// GuideLLM's benchmarks.json: a benchmark for each load, with its requests in three lists.
import { Calls } from "../calls/calls.ts";
import type { JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "../reading.ts";
import { Benchmarks } from "./benchmarks.ts";

/** Above this share, the requests that the end cut off were a queue and not the usual few. */
const FEW_CUT = 0.05;

export const GUIDELLM: JsonFormat = {
  name: "guidellm",
  matches: (entry) => Array.isArray(entry.get("benchmarks")),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    const benchmarks = new Benchmarks(reading);
    return {
      add(report): void {
        report.children("benchmarks").forEach((benchmark, at) => {
          if (benchmarks.takesNext()) addBenchmark(reading, calls, benchmark, at + 1);
        });
      },
      finish(): Imported {
        const runs = benchmarks.finish();
        return { ...calls.finish({ continuity: "kept", isMeasured: true }), runs };
      },
    };
  },
};

function addBenchmark(reading: Reading, calls: Calls, benchmark: JsonEntry, number: number): void {
  const [successful, errored, incomplete] = ["successful", "errored", "incomplete"]
    .map((list) => benchmark.someChildren(`requests.${list}`));
  const totalOf = (list: string): number =>
    benchmark.someTokens(`metrics.request_totals.${list}`, `request_totals.${list}`) ?? 0;
  const [kept, total] = [
    successful.length + errored.length,
    totalOf("successful") + totalOf("errored"),
  ];
  if (kept < total) {
    throw reading.error(
      `GuideLLM kept ${kept} of the ${total} requests of benchmark ${number}, and a sample is not ` +
        "the load; run it again without --sample-requests or --output-sampling (sample_size in --metrics)",
    );
  }
  const cut = Math.max(incomplete.length, totalOf("incomplete"));
  if (cut > 0) reading.leaveOut("cut_by_the_end", cut);
  if (cut > (kept + cut) * FEW_CUT) {
    reading.caveats.add(
      `the end of benchmark ${number} cut off ${cut} of ${kept + cut} requests, which were left ` +
        "out, so the server had more load than this trace",
    );
  }
  const model = benchmark.someId("config.backend.model").replace(/^[/.~].*/s, "");
  const add = (request: JsonEntry, status: string): void => {
    const times = request.child("info.timings");
    const at = (...keys: string[]): number | undefined =>
      times.waitUs(times.firstOf(...keys) ?? keys[0], 1e6);
    const startUs = at("request_start", "resolve_start");
    if (startUs === undefined) throw times.error("request_start", "this key is missing; add it");
    const lengthOf = (key: string): number | undefined =>
      status === "ok" ? request.tokens(key) : request.someTokens(key);
    const conversation = request.someId("info.conversation_id");
    const session = conversation && number > 1 ? `${conversation}/${number}` : conversation;
    const agent = request.someId("info.agent_id");
    const thread = session && agent && agent !== "default" ? `${session}/${agent}` : session;
    calls.spawn(thread, session);
    calls.add({
      inputTokens: lengthOf("prompt_tokens"),
      outputTokens: lengthOf("output_tokens"),
      cachedTokens: request.someTokens("cached_tokens"),
      model,
      status,
    }, {
      thread,
      turn: request.someTokens("info.turn_index"),
      dueUs: at("targeted_start"),
      startUs,
      firstTokenUs: at("first_token_iteration"),
      endUs: at("last_token_iteration", "request_end", "resolve_end"),
    }, 0);
  };
  for (const request of successful) add(request, "ok");
  for (const request of errored) add(request, "error");
}
