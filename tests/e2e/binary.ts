// Drives the compiled executable as a user would.
import { spawnSync } from "node:child_process";
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const BINARY = join(ROOT, "dist/replay");

/** Runs the binary to its end. */
export function replay(args, { input = "", cwd = ROOT, env } = {}) {
  const { status, stdout, stderr } = spawnSync(BINARY, args.map(String), {
    input,
    cwd,
    env,
    encoding: "utf8",
    maxBuffer: 1 << 28,
    timeout: 120_000,
  });
  return { status, stdout, stderr };
}

/** Runs the binary, which must succeed, and parses what it prints. */
export function replayJson(args, options) {
  const { status, stdout, stderr } = replay(args, options);
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

/** A folder that lasts as long as its scope: `using folder = scratch();`. */
export function scratch() {
  const root = mkdtempSync(join(tmpdir(), "replay-"));
  const path = (name) => join(root, name);
  return {
    root,
    path,
    write(name, content) {
      writeFileSync(path(name), content);
      return path(name);
    },
    [Symbol.dispose]: () => rmSync(root, { recursive: true, force: true }),
  };
}
