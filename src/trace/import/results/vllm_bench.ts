// The results of `vllm bench serve` and of SGLang's `bench_serving`: an object a run, of parallel
// lists in seconds.
import { Calls } from "../calls/calls.ts";
import type { JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "../reading.ts";
import { Benchmarks } from "./benchmarks.ts";

const LISTS = ["input_lens", "output_lens", "start_times", "ttfts", "latencies", "itls", "errors"];

const isSglang = (run: JsonEntry): boolean =>
  run.firstOf("server_info", "total_output_tokens_retokenized") !== undefined;

export const VLLM_BENCH: JsonFormat = {
  name: "vllm-bench",
  matches: (run) =>
    Array.isArray(run.get("input_lens")) ||
    (run.has("total_input_tokens") && typeof run.get("request_throughput") === "number"),
  start(reading): JsonImporter {
    const calls = new Calls(reading);
    const benchmarks = new Benchmarks(reading);
    let format = "vllm-bench";
    let isTimed: boolean | undefined;
    return {
      add(run): void {
        if (!benchmarks.takesNext()) return;
        if (isSglang(run)) format = "sglang-bench";
        if (!run.has("input_lens")) {
          const [tool, flag] = isSglang(run)
            ? ["SGLang's bench_serving", "--output-details"]
            : ["`vllm bench serve`", "--save-result --save-detailed"];
          throw reading.error(`this result of ${tool} has only totals; run it again with ${flag}`);
        }
        if ((isTimed ??= run.has("start_times")) !== run.has("start_times")) {
          throw reading.error(
            "only some of its runs have start_times; choose one with --benchmark",
          );
        }
        addRun(reading, calls, run);
      },
      finish(): Imported {
        const runs = benchmarks.finish();
        if (!isTimed) {
          reading.caveats.add(
            "it has no start_times, so only its lengths were read, and no latencies; a newer " +
              "`vllm bench serve --save-detailed` records them",
          );
        }
        return { ...calls.finish({ continuity: "kept", isMeasured: true }), format, runs };
      },
    };
  },
};

function addRun(reading: Reading, calls: Calls, run: JsonEntry): void {
  const lists = LISTS.filter((key) => run.has(key)).map((key) => [key, run.list(key)] as const);
  const { length } = run.list("input_lens");
  const [uneven] = lists.find(([, list]) => list.length !== length) ?? [];
  if (uneven) {
    throw run.error(uneven, `expected ${length} items, as input_lens has; use the original`);
  }
  // It may be a path on the machine that ran it.
  const model = run.someId("model_id").replace(/^([/.~]|\w:\\).*/s, "");
  const sums = { total_input_tokens: 0, total_output_tokens: 0 };
  for (let at = 0; at < length; at++) {
    const row = run.derived(
      `[${at}]`,
      Object.fromEntries(lists.map(([key, list]) => [key, list[at]])),
    );
    const [inputTokens, outputTokens] = [row.tokens("input_lens"), row.tokens("output_lens")];
    const isOk = !row.get("errors") && outputTokens > 0;
    if (isOk) {
      sums.total_input_tokens += inputTokens;
      sums.total_output_tokens += outputTokens;
    }
    const record = { inputTokens, outputTokens, model, status: isOk ? "ok" : "error" };
    calls.add(record, run.has("start_times") ? timesOf(row, isOk) : {}, 0);
  }
  for (const [key, sum] of Object.entries(sums)) {
    if (!run.has(key) || run.get(key) === sum) continue;
    reading.caveats.add(
      `its requests add up to ${sum} tokens, and its ${key} is ${run.amount(key)}`,
    );
  }
}

function timesOf(
  row: JsonEntry,
  isOk: boolean,
): { startUs: number; firstTokenUs?: number; endUs?: number } {
  const startUs = row.timeUs("start_times", 1e6);
  const ttftUs = row.waitUs("ttfts", 1e6) ?? 0;
  const gapsS = row.list("itls").reduce(
    (sum: number, gap) => sum + (typeof gap === "number" && gap > 0 ? gap : 0),
    0,
  );
  const tookUs = row.waitUs("latencies", 1e6) || ttftUs + Math.round(gapsS * 1e6);
  return {
    startUs,
    firstTokenUs: isOk && ttftUs > 0 ? startUs + ttftUs : undefined,
    endUs: tookUs > 0 ? startUs + tookUs : undefined,
  };
}
