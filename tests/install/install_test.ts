// Each way to install, run from a folder outside the checkout. npm needs its registry for these.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { replay, ROOT, scratch } from "../e2e/binary.ts";

const JOB = "replay generate --rounds 5 | replay - --session-mode closed-loop --think-time-ms 500";
const SWEEP = "replay generate | replay sweep --vary tp=1,2 --report-html page.html";

function sh(script, cwd, bin) {
  const env = { ...process.env, PATH: bin ? `${bin}:${process.env.PATH}` : process.env.PATH };
  const { status, stdout, stderr } = spawnSync("sh", ["-ec", script], {
    cwd,
    env,
    encoding: "utf8",
  });
  assert.equal(status, 0, `${script}\n${stdout}${stderr}`);
  return stdout;
}

/** The program in `bin` gives what the executable gives, whatever lies in the user's folder. */
function checkProgram(bin) {
  using folder = scratch();
  folder.write("bunfig.toml", 'preload = ["./absent.js"]');
  folder.write(".env", "SLURM_PROCID=0\nSLURM_NTASKS=2\n");
  assert.ok(existsSync(`${bin}/replay`));
  for (const script of [JOB, SWEEP, "replay run --shard auto 2>&1 || true"]) {
    assert.equal(sh(script, folder.root, bin), sh(script, folder.root, `${ROOT}dist`));
  }
}

function checkLibrary(project) {
  const program = `import { loadTrace, simulate, type Summary } from "replay";
    const trace = await loadTrace("node_modules/replay/traces/chat.csv");
    const summary: Summary = simulate(trace, { sessions: { mode: "closed-loop" } }).summarize();
    console.log(JSON.stringify(summary, null, 2));
    // @ts-expect-error: the types know the modes.
    export const wrong = () => simulate(trace, { sessions: { mode: "open" } });`;
  project.write("use.mts", program);
  sh("npm install typescript@5.9.3", project.root);
  const printed = sh("npx tsc --strict --module nodenext use.mts && node use.mjs", project.root);
  assert.equal(printed, replay(["traces/chat.csv", "--session-mode", "closed-loop"]).stdout);
}

Deno.test("make install puts the executable and its completions in place", () => {
  using prefix = scratch();
  sh(`make -o dist/replay install PREFIX='${prefix.root}'`, ROOT);
  checkProgram(prefix.path("bin"));
  assert.match(readFileSync(prefix.path("share/zsh/site-functions/_replay"), "utf8"), /^#compdef/);
  sh(`make uninstall PREFIX='${prefix.root}'`, ROOT);
  assert.equal(sh("find . -type f", prefix.root), "");
});

Deno.test("the build for other platforms, with a JIT, gives the same", () => {
  using folder = scratch();
  sh(`cp -R Makefile main.ts package.json package-lock.json src '${folder.root}'`, ROOT);
  sh(`ln -s '${ROOT}node_modules' .`, folder.root);
  sh("make -o node_modules/.package-lock.json build CODE=jit", folder.root);
  checkProgram(folder.path("dist"));
});

Deno.test("a CODE in the environment has no say in the build", () => {
  assert.equal(sh("CODE=/projects make -nB build", ROOT), sh("make -nB build", ROOT));
});

Deno.test("the packed tarball installs with no scripts, into a project and globally", () => {
  using project = scratch();
  sh(`npm pack --pack-destination '${project.root}'`, ROOT);
  const [tarball] = readdirSync(project.root);
  project.write("package.json", "{}");
  sh(`npm install --ignore-scripts ./${tarball}`, project.root);
  checkProgram(project.path("node_modules/.bin"));
  checkLibrary(project);
  sh(`npm install --global --prefix global --ignore-scripts ./${tarball}`, project.root);
  checkProgram(project.path("global/bin"));
});

Deno.test("the last commit installs from its git URL, into a project and globally", () => {
  using project = scratch();
  const url = `git+${pathToFileURL(ROOT.slice(0, -1))}#${sh("git rev-parse HEAD", ROOT).trim()}`;
  project.write("package.json", "{}");
  sh(`npm install '${url}'`, project.root);
  checkProgram(project.path("node_modules/.bin"));
  checkLibrary(project);
  sh(`npm install --global --prefix global '${url}'`, project.root);
  checkProgram(project.path("global/bin"));
});
