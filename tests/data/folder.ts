import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";

/** A path under the folder of reference results and public data. */
export function dataPath(path) {
  assert.ok(
    process.env.REPLAY_DATA,
    "set REPLAY_DATA to the folder that holds reference/ and data/",
  );
  return join(process.env.REPLAY_DATA, path);
}
