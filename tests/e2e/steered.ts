// Starts the binary with a status server, and calls that server.
import assert from "node:assert/strict";
import { until } from "../live/scripted_server.ts";
import { start } from "./background.ts";

/** `await using run = await startSteered(args)`, once its status server listens. */
export async function startSteered(args, { token, ...options } = {}) {
  const running = start([...args, "--status-port", 0], options);
  const port = () => /status at http:\S+:(\d+)\n/.exec(running.output.stderr)?.[1];
  await until(() => port() || running.child.exitCode !== null);
  assert.ok(port(), running.output.stderr);
  const url = `http://127.0.0.1:${port()}`;
  const headers = token && { authorization: `Bearer ${token}` };
  async function call(method, path, body) {
    const response = await fetch(`${url}/api/${path}`, {
      method,
      headers,
      body: JSON.stringify(body),
    });
    const answer = await response.json();
    assert.equal(response.status, 200, JSON.stringify(answer));
    return answer;
  }
  const status = () => call("GET", "status");
  return {
    ...running,
    url,
    call,
    status,
    /** Waits for the status to pass a test. */
    reaches: (test) => until(async () => test(await status())),
  };
}

/** The arguments of a live run that goes on until it is stopped, at 20 one-request sessions a second. */
export function endlessRun(folder, server, sessionId = "s") {
  const trace = folder.write(
    "in.csv",
    `session_id,arrival_time_us,input_tokens,output_tokens\n${sessionId},0,20,3\n`,
  );
  const pace = ["--session-rate", 20, "--arrival", "fixed", "--duration", "10m"];
  return [trace, "--server-url", server.url, ...pace];
}
