// Runs the binary beside a test: as a server, or as a client of one that the test itself serves.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { inferSchema, initParser } from "udsv";
import { BINARY, ROOT } from "./binary.ts";

/** Starts the binary. `ended` gives its status and output; leaving the scope kills it. */
export function start(args, { env, command = BINARY } = {}) {
  const child = spawn(command, args.map(String), {
    cwd: ROOT,
    env,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => output[name] += text);
  }
  const ended = new Promise((resolve) =>
    child.on("close", (status) => resolve({ status, ...output }))
  );
  return {
    child,
    output,
    ended,
    // Deno's own `child.kill` sends only one signal, and then hides the exit code.
    signal: (name) => process.kill(child.pid, name),
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await ended;
    },
  };
}

/** Runs the binary, which must succeed, without blocking the test's own servers. */
export async function summaryOf(args, options) {
  const { status, stdout, stderr } = await start(args, options).ended;
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

/** Starts `replay serve` on a free port: `await using server = await startServe(...flags)`. */
export const startServe = (...flags) => startServer("serve", ...flags);

/** Starts a command that listens, and waits for its URL. */
export async function startServer(command, ...flags) {
  const running = start([command, "--port", 0, ...flags]);
  const listening = new Promise((resolve) => running.child.stdout.once("data", resolve));
  const url = await Promise.race([listening, running.ended]);
  assert.equal(typeof url, "string", running.output.stderr);
  return { ...running, url: url.trim() };
}

/** The rows of a CSV file as objects, with numbers as numbers. */
export function csvRows(path) {
  const text = readFileSync(path, "utf8");
  const rows = initParser(inferSchema(text, { col: "," })).stringObjs(text);
  const typed = ([name, cell]) => [name, cell === "" || isNaN(cell) ? cell : Number(cell)];
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(typed)));
}
