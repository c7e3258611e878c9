// The library under Node.js, which does not load TypeScript from a package. As the package has no
// build step (see ./replay), its Bun turns src/index.ts into JavaScript here, in memory.
import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { compileFunction } from "node:vm";

const build = "npm/bun build src/index.ts --target=node --format=cjs --packages=external";
const code = execFileSync("/bin/sh", build.split(" "), {
  cwd: fileURLToPath(new URL("..", import.meta.url)),
  encoding: "utf8",
  maxBuffer: 2 ** 26,
  stdio: "pipe",
});
const library = {};
const load = compileFunction(code, ["module", "require"], { filename: "replay" });
load(library, createRequire(import.meta.url));

export const {
  InputError,
  RunError,
  capacity,
  fit,
  formatProfile,
  formatTrace,
  generate,
  loadProfile,
  loadTrace,
  plan,
  replayLive,
  simulate,
  simulateAsync,
  sweep,
} = library.exports;
