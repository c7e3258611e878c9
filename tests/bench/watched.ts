// What the benchmarks of a watched run share.
import { connect } from "node:net";
import { startServe } from "../e2e/background.ts";
import { replay } from "../e2e/binary.ts";

/** A server whose steps take 1 ms. */
export function fastServer() {
  const coefficients = ["--alpha-coeffs", "0,0,0", "--beta-coeffs", "0,0,0,0,0,0,1000"];
  return startServe("--latency-model", "trained-physics", ...coefficients);
}

/** The arguments of a live run that loops over short five-round chats, with no think time. */
export function chatsAgainst(server, folder) {
  const trace = folder.path("chats");
  const shape = ["--rounds", 5, "--prompt-tokens", 16, "--output-tokens", 4];
  replay(["generate", "--num-requests", 1000, ...shape, "--trace-output", trace]);
  const sessions = ["--session-mode", "closed-loop", "--think-time-ms", 0.001];
  return [trace, "--server-url", server.url, ...sessions, "--duration", "24h"];
}

/** Opens the dashboard's event stream. A stalled one is never read. */
export function openFeed({ url }, { stalled = false } = {}) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  socket.write("GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n");
  return stalled ? socket.pause() : socket.resume();
}

/** Stops a run, and gives its summary. */
export async function stop(run) {
  await run.call("POST", "stop");
  return summaryAtEnd(run);
}

export async function summaryAtEnd(run) {
  const { status, stdout, stderr } = await run.ended;
  if (status !== 0) throw new Error(`the run failed:\n${stderr}`);
  return JSON.parse(stdout);
}

export const percentile = (values, percent) =>
  values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * percent / 100)];
