import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { COMMANDS } from "../../src/cli/command_table.ts";
import { BINARY, replay, ROOT, scratch } from "./binary.ts";

const has = (program) => spawnSync("sh", ["-c", `command -v ${program}`]).status === 0;

async function flagsOf(name) {
  return (await COMMANDS[name].load()).command().options.map(({ long }) => long);
}

Deno.test("every command's help has an example of it, and examples use only real flags", async () => {
  for (const name of Object.keys(COMMANDS)) {
    const { status, stdout } = replay([name, "--help"]);
    assert.equal(status, 0);
    const examples = (stdout.split("\nExamples:\n")[1] ?? "").replaceAll("\\\n", "");
    const calls = [...examples.matchAll(/\breplay (\S+)([^|&\n]*)/g)].map(([, word, rest]) => {
      return {
        name: word in COMMANDS ? word : "replay",
        flags: `${word}${rest}`.match(/--[\w-]+/g),
      };
    });
    assert.ok(calls.some((call) => call.name === name), `${name} has no example`);
    for (const call of calls) {
      const known = await flagsOf(call.name);
      for (const flag of call.flags ?? []) assert.ok(known.includes(flag), `${name}: ${flag}`);
    }
  }
});

Deno.test("--version gives the package's version", () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  assert.deepEqual(replay(["--version"]), { status: 0, stdout: `replay ${version}\n`, stderr: "" });
});

Deno.test("the executable works alone, with no environment, in a read-only folder", () => {
  using folder = scratch();
  copyFileSync(BINARY, folder.path("replay"));
  folder.write("bunfig.toml", 'preload = ["./absent.js"]');
  chmodSync(folder.root, 0o555);
  const job = "./replay generate --rounds 5 | ./replay - --session-mode closed-loop && " +
    "./replay generate | ./replay sweep --vary tp=1,2";
  // Root may write anywhere.
  const as = Deno.uid() === 0 && has("setpriv") ? ["setpriv", "--reuid=65534"] : [];
  const [program, ...args] = [...as, "env", "-i", "/bin/sh", "-c", job];
  const { status, stdout, stderr } = spawnSync(program, args, { cwd: folder.root });
  chmodSync(folder.root, 0o700);
  assert.equal(status, 0, String(stderr));
  assert.equal(String(stdout).match(/"completed_requests": 100,/g).length, 3);
});

/** By shell: a script that prints what Tab offers at the end of the line in $LINE. */
const TAB = {
  bash: `source "$SCRIPT"; read -ra COMP_WORDS <<<"$LINE"; COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
    _replay; printf '%s\\n' "\${COMPREPLY[@]}"`,
  fish: `source $SCRIPT; complete -C $LINE`,
  zsh: `zmodload zsh/zpty; zpty z zsh -f
    zpty -w z 'autoload compinit; compinit -uD; source $SCRIPT; PATH=; replay() { print -l "GOT$?:$@[-1]" END$? }'
    zpty -w z "$LINE"$'\\t'; zpty -r z out '*END0*'; print -r -- \${\${out##*GOT0:}%%$'\\r'*}`,
};

for (const [shell, script] of Object.entries(TAB)) {
  Deno.test(`${shell} completes commands, their flags and values`, { ignore: !has(shell) }, () => {
    using folder = scratch();
    const SCRIPT = folder.write("script", replay(["completions", shell]).stdout);
    const cases = {
      "replay swe": "sweep",
      "replay sweep --attai": "--attainment",
      "replay sweep --search conc": "concurrency",
      "replay t.csv --session-mode cl": "closed-loop",
    };
    for (const [LINE, expected] of Object.entries(cases)) {
      const env = { SCRIPT, LINE, HOME: folder.root, PATH: `${ROOT}dist:${Deno.env.get("PATH")}` };
      const options = { env, cwd: folder.root, encoding: "utf8", timeout: 60_000 };
      const { stdout, stderr } = spawnSync(shell, ["-c", script], options);
      assert.equal(stdout.trim().replace(/[\t=].*/, ""), expected, `${LINE}: ${stderr}`);
    }
  });
}
