// Opt-in: REPLAY_SERVER_URL names a real inference server with prefix caching and a context of
// 4,096 tokens or more, and REPLAY_SERVER_TYPE its dialect (default vllm).
import assert from "node:assert/strict";
import process from "node:process";
import { csvRows, summaryOf } from "./background.ts";
import { scratch } from "./binary.ts";

const { REPLAY_SERVER_URL: url, REPLAY_SERVER_TYPE: type = "vllm" } = process.env;
const CHATS = "--rounds 3 --num-requests 12 --concurrent-sessions 1 --prefix-tokens 256 " +
  "--prompt-tokens 400 --prompt-tokens-stdev 50 --output-tokens 32 --think-time-ms 50";

for (const format of ["completions", "chat", "responses", "messages"]) {
  Deno.test({
    name: `a real server is observed and replayed through ${format} (needs REPLAY_SERVER_URL)`,
    ignore: !url,
    async fn() {
      using folder = scratch();
      const live = ["--server-url", url, "--server-type", type, "--api-format", format];
      const again = [
        folder.path("seen"),
        "--session-mode",
        "closed-loop",
        "--concurrent-sessions",
        1,
      ];
      for (const [args, name] of [[["observe", ...CHATS.split(" ")], "seen"], [again, "again"]]) {
        const summary = await summaryOf([...args, ...live, "--trace-output", folder.path(name)]);
        assert.equal(summary.completed_requests, 12);
        // The shared prefix alone would give less than 0.25.
        assert.ok(summary.cache_hit_rate > 0.45, `the cache hit rate is ${summary.cache_hit_rate}`);
        const errors = csvRows(folder.path(`${name}.csv`))
          .map((row) =>
            Math.abs(row.server_input_tokens / (row.prefix_length + row.input_tokens) - 1)
          );
        console.log(
          `${name}: worst length error ${
            Math.max(...errors).toFixed(4)
          }, cache hit rate ${summary.cache_hit_rate}`,
        );
        assert.ok(Math.max(...errors) <= 0.02);
      }
    },
  });
}
