// Runs the `sh` blocks of the README and the guides as they stand, in a folder that has traces/.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { BINARY, ROOT, scratch } from "./binary.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const blocksOf = (text, kind) =>
  [...text.matchAll(new RegExp(`^\`\`\`${kind}\n([^]*?)^\`\`\``, "gm"))].map(([, block]) => block);
const lacks = (script) =>
  ["jq", "curl"].some((tool) =>
    script.includes(`${tool} `) && spawnSync(tool, ["-V"]).status !== 0
  );

function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

function run(script) {
  using folder = scratch();
  cpSync(join(ROOT, "traces"), folder.path("traces"), { recursive: true });
  // Something else may be listening on the manual's port.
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
  return stdout;
}

const readme = blocksOf(read("README.md"), "sh");

Deno.test("the README walks through observe, fit and sweep against serve", () => {
  const walk = /replay serve[^]*replay observe[^]*replay fit[^]*replay sweep/;
  assert.ok(readme.some((script) => walk.test(script)));
});

for (const script of readme) {
  Deno.test(
    `the README's commands run: ${script.split("\n", 1)[0]}`,
    { ignore: lacks(script) },
    () => {
      const stdout = run(script);
      if (script.includes("replay sweep")) assert.match(stdout, /"status": "(found|none)"/);
    },
  );
}

for (const name of readdirSync(join(ROOT, "docs/guides"))) {
  const guide = read(`docs/guides/${name}`);
  const script = blocksOf(guide, "sh").join("");
  Deno.test(`the guide ${name} runs, and prints what it shows`, { ignore: lacks(script) }, () => {
    const shown = blocksOf(guide, "text").join("");
    if (!script.includes("--server-url")) return assert.equal(run(script), shown);
    // A live run's figures vary, and the more so in a shorter one.
    const stdout = run(script.replace(/--budget \w+/, "--budget 20s"));
    for (
      const shape of [
        /^--max-num-seqs +\d/m,
        /highest session rate .* is [\d.]+/,
        /\{"answer":\d+,/,
      ]
    ) {
      assert.match(shown, shape);
      assert.match(stdout, shape);
    }
  });
}

Deno.test("every link in the manual leads to a file, and to a heading in it", () => {
  const pages = readdirSync(join(ROOT, "docs"), { recursive: true }).filter((path) =>
    path.endsWith(".md")
  );
  for (const page of ["README.md", ...pages.map((path) => `docs/${path}`)]) {
    for (
      const [link, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)
    ) {
      const target = path === "" ? page : join(dirname(page), path);
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (anchor === undefined) continue;
      const anchors = read(target).match(/^#+ .*/gm)
        .map((line) =>
          line.replace(/^#+ /, "").toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
        );
      assert.ok(anchors.includes(anchor), `${page}: ${link}`);
    }
  }
});
