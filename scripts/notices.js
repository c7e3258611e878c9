// Prints the licence notices of everything that the executable bundles. Run from the project's root.
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";

const json = (path) => JSON.parse(readFileSync(path, "utf8"));
const bun = json("package.json").devDependencies.bun;

// Bun's npm packages hold no licence file, so its terms are stated and linked.
const sections = [`Bun ${bun} (MIT), Copyright Oven and the Bun contributors

The executable contains the Bun runtime. Bun statically links JavaScriptCore and WebKit (LGPL 2),
TinyCC (LGPL 2.1), and libraries under the MIT, BSD, Apache 2.0, zlib, ICU and OpenSSL licences.
Their list, their terms, their source and the way to relink Bun with a changed library are at
https://github.com/oven-sh/bun/blob/bun-v${bun}/LICENSE.md
replay's own source builds with any such Bun: make build BUN=PATH`];

for (const [folder, entry] of Object.entries(json("package-lock.json").packages)) {
  if (folder === "" || entry.dev || entry.optional || entry.devOptional) continue;
  const { name, version, license } = json(`${folder}/package.json`);
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  if (files.length === 0) throw new Error(`${name} has no licence file; add its notice here`);
  const texts = files.map((file) => readFileSync(`${folder}/${file}`, "utf8").trim());
  sections.push(`${name} ${version} (${license})\n\n${texts.join("\n\n")}`);
}

sections.push(`BLIS (Apache 2.0), https://github.com/inference-sim/inference-sim

The coefficients of the trained-physics latency model are those that BLIS publishes.`);
process.stdout.write(`${sections.join(`\n\n${"-".repeat(80)}\n\n`)}\n`);
