// What a streamed token costs the live client in CPU, beside a bare socket reader.
// Peers are measured when AIPERF_BIN names AIPerf's executable and BLIS_DIR a built BLIS checkout.
import { scratch } from "../e2e/binary.ts";
import { certificate, HAS_OPENSSL } from "../http/certificate.ts";
import { aiperf, blisObserve } from "./live_peers.ts";
import { allAtOnce, observe, tokenServer } from "./live_rig.ts";
import { target } from "./measure.ts";
import { runBeside } from "./processes.ts";

const [STREAMS, SHORT, LONG] = [400, 20, 520];

using folder = scratch();

/** The difference between a long run and a short one leaves out each client's start-up. */
async function microseconds(server, name: string, launch: (tokens: number) => { command?; env? }) {
  if (!launch(SHORT)?.command) return console.log(`skip ${name}`);
  const cpuUs = [];
  for (const tokens of [SHORT, LONG]) {
    const { command, env } = launch(tokens);
    cpuUs.push((await runBeside(command, env)).cpuUs);
    if ((await server.stats()).tokens < STREAMS * tokens) {
      throw new Error(`${name} left tokens unread`);
    }
  }
  const each = (cpuUs[1] - cpuUs[0]) / (STREAMS * (LONG - SHORT));
  console.log(`${name}: ${each.toFixed(1)} µs of CPU a token`);
  return each;
}

async function besideBareReader(server, atMost: number, certPath?: string) {
  const { url } = server;
  const scheme = certPath ? "HTTPS" : "HTTP";
  const trust = certPath ? ["--ca-file", certPath] : [];
  const reader = [process.execPath, `${import.meta.dir}/bare_reader.ts`, url, STREAMS];
  const bare = await microseconds(server, `bare reader over ${scheme}`, (tokens) => ({
    command: [...reader, tokens, ...trust.slice(1)],
  }));
  const ours = await microseconds(server, `replay over ${scheme}`, (tokens) => ({
    command: observe(folder, url, ...allAtOnce(STREAMS, tokens), ...trust),
  }));
  target(`CPU a token over ${scheme}, over the bare reader's`, ours / bare, { atMost });
  return ours;
}

{
  using server = await tokenServer(20);
  const ours = await besideBareReader(server, 1.15);
  await microseconds(server, "blis observe (BLIS_DIR)", (tokens) => ({
    command: blisObserve(server.url, STREAMS, tokens, folder.root),
  }));
  const peer = await microseconds(server, "AIPerf (AIPERF_BIN)", (output_length) => {
    const requests = Array(STREAMS).fill({ timestamp: 0, text_input: "the", output_length });
    return aiperf(server.url, requests, folder.root);
  });
  if (peer) target("CPU a token, over AIPerf's", ours / peer, { atMost: 0.2 });
}

if (HAS_OPENSSL) {
  const made = certificate(folder);
  using server = await tokenServer(20, made);
  await besideBareReader(server, 1.3, made.certPath);
} else console.log("skip HTTPS: it needs openssl");
