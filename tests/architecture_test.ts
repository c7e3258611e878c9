import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./e2e/binary.ts";

/** A folder may import from its own layer and from those after it. */
const LAYERS = [
  ["cli", "index.ts", "library"],
  ["search"],
  ["fit"],
  ["proxy", "serve", "status"],
  ["report"],
  ["run"],
  ["summary"],
  ["sim", "live"],
  ["model", "http", "api", "pipeline"],
  ["engine", "routing"],
  ["workload"],
  ["trace"],
  ["errors.ts"],
];

const sources = new Map(
  readdirSync(join(ROOT, "src"), { recursive: true }).filter((path) => path.endsWith(".ts"))
    .map((path) => [path, readFileSync(join(ROOT, "src", path), "utf8")]),
);
const layerOf = (path) => LAYERS.findIndex((folders) => folders.includes(path.split("/")[0]));
const importsOf = (path) =>
  Array.from(
    sources.get(path).matchAll(/(?:from |import\()"(\.[^"]+\.ts)"/g),
    ([, target]) => join(dirname(path), target),
  )
    .filter((target) => sources.has(target));

Deno.test("imports point one way", () => {
  assert.ok(sources.size > 50);
  for (const path of sources.keys()) {
    assert.ok(layerOf(path) >= 0, `${path} is in no layer`);
    for (const target of importsOf(path)) {
      assert.ok(layerOf(target) >= layerOf(path), `${path} imports ${target}`);
    }
  }
});

Deno.test("no file imports itself through others, not even for a type", () => {
  const cleared = new Set();
  const visit = (path, trail) => {
    assert.ok(!trail.includes(path), [...trail, path].join(" → "));
    if (cleared.has(path)) return;
    for (const target of importsOf(path)) {
      visit(target, [...trail, path]);
    }
    cleared.add(path);
  };
  for (const path of sources.keys()) visit(path, []);
});

Deno.test("the engine, the simulator and routing are synchronous, and are handed time and chance", () => {
  const outside =
    /\b(Date\.now|new Date|performance\.now|Math\.(random|log|exp|pow)\b|setTimeout|await |node:fs)/;
  for (const [path, text] of sources) {
    const code = text.replace(/\/\/.*|\/\*[^]*?\*\//g, "");
    if (/^(engine|sim|model|routing)\//.test(path)) assert.doesNotMatch(code, outside, path);
  }
});

Deno.test("only the command line touches arguments, stdio, signals and exit codes", () => {
  for (const [path, text] of sources) {
    if (path.startsWith("cli/")) continue;
    assert.doesNotMatch(text, /\bprocess\.(argv|env|std\w+|on\(|exit)|\bconsole\./, path);
  }
});

Deno.test("what the library can reach uses nothing that Node.js 20 lacks", () => {
  const reached = new Set(["index.ts"]);
  for (const path of reached) importsOf(path).forEach((target) => reached.add(target));
  assert.ok(reached.has("fit/fit.ts") && ![...reached].some((path) => path.startsWith("cli/")));
  for (const path of reached) {
    assert.doesNotMatch(
      sources.get(path),
      /\.(withResolvers|groupBy|fromAsync|isSubsetOf)\b/,
      path,
    );
  }
});
