// Whether a live run against `serve` measures what the simulator predicts, and what AIPerf measures
// when AIPERF_BIN names its executable.
import { WordSource } from "../../src/live/words.ts";
import { BINARY, replay, replayJson, scratch } from "../e2e/binary.ts";
import { aiperf } from "./live_peers.ts";
import { target } from "./measure.ts";
import { runBeside, startListening } from "./processes.ts";

using folder = scratch();
using server = await startListening([BINARY, "serve", "--port", 0]);

const live = async (...args) =>
  JSON.parse((await runBeside([BINARY, ...args, "--server-url", server.url])).stdout);

function agree(name: string, ours: number, theirs: number, percent: number) {
  const figures = `${ours.toFixed(1)} and ${theirs.toFixed(1)} ms`;
  target(`${name} (${figures}), difference in %`, Math.abs(ours / theirs - 1) * 100, {
    atMost: percent,
  });
}

const CHATS =
  "--rounds 5 --rate 4 --num-requests 300 --prefix-tokens 512 --output-tokens 128 --think-time-ms 500";
replay(["generate", ...CHATS.split(" "), "--trace-output", folder.path("chats")]);
const chats = [folder.path("chats"), "--session-mode", "closed-loop"];
const [measured, simulated] = [await live(...chats), replayJson(chats)];
agree("mean end-to-end time, live and simulated", measured.e2e_mean_ms, simulated.e2e_mean_ms, 3);
const hitPoints = Math.abs(measured.cache_hit_rate - simulated.cache_hit_rate) * 100;
target(`cache hit rate (${simulated.cache_hit_rate}), difference in points`, hitPoints, {
  atMost: 2,
});

// One token of each prompt is the server's start token.
const PROMPT_TOKENS = 2000;
const words = new WordSource("aiperf");
const requests = Array.from({ length: 100 }, (_, content) => ({
  timestamp: content * 200,
  text_input: words.text({ content, from: 1, to: PROMPT_TOKENS }),
  output_length: 64,
}));
const peer = aiperf(server.url, requests, folder.root);
if (!peer) console.log("skip AIPerf: set AIPERF_BIN");
else {
  const rows = requests.map((r) => `${r.timestamp * 1000},${PROMPT_TOKENS},${r.output_length}\n`);
  const ours = await live(
    folder.write("load.csv", `arrival_time_us,input_tokens,output_tokens\n${rows.join("")}`),
  );
  await runBeside(peer.command, peer.env);
  const theirs = peer.results();
  agree("mean TTFT, ours and AIPerf's", ours.ttft_mean_ms, theirs.time_to_first_token.avg, 5);
  agree("mean latency, ours and AIPerf's", ours.e2e_mean_ms, theirs.request_latency.avg, 5);
}
