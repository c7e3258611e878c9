import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { isLoopback } from "../../src/http/loopback.ts";
import { ROOT } from "../e2e/binary.ts";
import { checks } from "./listen_checks.ts";

for (const [name, check] of Object.entries(checks)) Deno.test(name, check);

Deno.test("listening behaves the same on Bun", () => {
  const { status, stdout, stderr } = spawnSync(
    join(ROOT, "node_modules/.bin/bun"),
    [join(ROOT, "tests/http/listen_checks.ts")],
    { encoding: "utf8", timeout: 120_000 },
  );
  assert.equal(status, 0, stderr);
  assert.deepEqual(stdout.trim().split("\n"), Object.keys(checks));
});

Deno.test("only this machine's own names count as loopback", () => {
  assert.ok(["localhost", "127.0.0.1", "127.8.0.1", "::1", "[::1]"].every(isLoopback));
  assert.ok(!["0.0.0.0", "::", "127.0.0.1.example", "localhost.example", ""].some(isLoopback));
});
