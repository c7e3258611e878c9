// Whether a live run against `serve` measures what a simulation of the same fleet predicts.
import { startServe, summaryOf } from "../e2e/background.ts";
import { replay, replayJson, scratch } from "../e2e/binary.ts";
import { target } from "./measure.ts";

const words = (text) => text.split(" ");
const CHATS = "--rounds 3 --rate 10 --num-requests 90 --prefix-tokens 512 --prompt-tokens 1500 " +
  "--output-tokens 64 --think-time-ms 500";
const FLEETS = {
  pools: "--prefill-instances 1 --decode-instances 2",
  offload: "--total-kv-blocks 1500 --kv-offloading-size 20",
  speculation: "--num-speculative-tokens 3 --speculative-acceptance-length 2.6",
  ranks: "--model qwen3-30b-a3b --dp 2 --enable-expert-parallel",
  gateway:
    "--flow-control --saturation-detector concurrency --max-concurrency 8 --request-ttl 700000",
};

using folder = scratch();
replay(["generate", ...words(CHATS), "--trace-output", folder.path("chats")]);
const chats = [folder.path("chats"), "--session-mode", "closed-loop"];

for (const [name, flags] of Object.entries(FLEETS)) {
  await using server = await startServe(...words(flags));
  const live = await summaryOf([...chats, "--server-url", server.url]);
  const simulated = replayJson([...chats, ...words(flags)]);
  // Whether a round lands on the rank with its history turns on microseconds.
  const hits = name === "ranks" ? [] : ["cache_hit_rate"];
  for (const key of ["completed_requests", "e2e_mean_ms", ...hits]) {
    const percent = 100 * Math.abs(live[key] / simulated[key] - 1);
    target(`${name}: ${key} (${live[key]} and ${simulated[key]}), % apart`, percent, { atMost: 5 });
  }
}
