// Memory for large files. WEEK=1 runs a whole week of 27 million requests, which takes minutes.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { BINARY, scratch } from "../e2e/binary.ts";
import { measure, show, target } from "./measure.ts";

using folder = scratch();

/** Makes a file, runs each command on it, and deletes it. */
function measureOn(kind, size, commands) {
  const path = folder.path(kind);
  measure([process.execPath, join(import.meta.dirname, "memory_files.ts"), kind, size, path]);
  const results = commands.map((command) => {
    const result = measure([BINARY, ...command, path]);
    show(`${command[0]}, ${kind}, ${size} ${kind === "azure" ? "rows" : "MiB"}`, result);
    return { ...result, json: JSON.parse(result.stdout) };
  });
  rmSync(path);
  return results;
}

const COMMANDS = [["replay", "--num-instances", 8], ["inspect"]];
const [few, many] = [100_000, process.env.WEEK ? 27_000_000 : 2_000_000];
const [small, large] = [few, many].map((rows) => measureOn("azure", rows, COMMANDS));
assert.deepEqual([large[0].json.completed_requests, large[1].json.requests], [many, many]);
COMMANDS.forEach(([name], at) => {
  const bytes = (large[at].mib - small[at].mib) * 2 ** 20 / (many - few);
  target(`bytes for a further row of an Azure trace, to ${name}`, bytes, { atMost: 100 });
});

const [[quarter], [whole]] = [256, 1024].map((mib) => measureOn("agents", mib, [["inspect"]]));
assert.ok(whole.json.requests > 200_000);
target("MiB for 1 GiB of agents' logs", whole.mib, { atMost: 500 });
target("time of four times the logs", whole.seconds / quarter.seconds, { atMost: 5 });
