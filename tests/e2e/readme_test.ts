// Runs every `sh` block of the README as it stands, in a folder of its own that has traces/.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { BINARY, ROOT, scratch } from "./binary.ts";

const blocks = [...readFileSync(join(ROOT, "README.md"), "utf8").matchAll(/^```sh\n([^]*?)^```/gm)]
  .map(([, script]) => script);
const lacks = (script) =>
  ["jq", "curl"].some((tool) =>
    script.includes(`${tool} `) && spawnSync(tool, ["-V"]).status !== 0
  );

function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

Deno.test("the README walks through observe, fit and sweep against serve", () => {
  const walk = /replay serve[^]*replay observe[^]*replay fit[^]*replay sweep/;
  assert.ok(blocks.some((script) => walk.test(script)));
});

for (const script of blocks) {
  const name = `the README's commands run: ${script.split("\n", 1)[0]}`;
  Deno.test(name, { ignore: lacks(script) }, () => {
    using folder = scratch();
    cpSync(join(ROOT, "traces"), folder.path("traces"), { recursive: true });
    // Something else may be listening on the README's port.
    const local = script.replace(/(?<=--port |127\.0\.0\.1:)8000\b/g, freePort());
    // `set -e` alone would pass over a failure on the left of `&&`.
    const guarded = `trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n${
      local.replaceAll(" && ", "\n")
    }`;
    const { status, stdout, stderr } = spawnSync("bash", ["-euo", "pipefail", "-c", guarded], {
      cwd: folder.root,
      env: { PATH: `${dirname(BINARY)}:${process.env.PATH}`, no_proxy: "127.0.0.1" },
      encoding: "utf8",
      timeout: 600_000,
    });
    assert.equal(status, 0, stderr);
    assert.doesNotMatch(stdout, /^null$/m, "a key that jq picks exists");
    if (script.includes("replay sweep")) assert.match(stdout, /"status": "(found|none)"/);
  });
}
