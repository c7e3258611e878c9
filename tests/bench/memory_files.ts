// As a script, writes a made-up file for the memory benchmark: `azure ROWS PATH` or `agents MIB PATH`.
// A child's peak memory counts its parent's, so the benchmark does not make them itself.
import { closeSync, openSync, writeSync } from "node:fs";
import process from "node:process";

let state = 1;
const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
const between = (least, most) => least + Math.floor(random() * (most - least));
const START_MS = Date.UTC(2024, 4, 12);

/** 45 requests a second, as in the conversation trace of Azure's week in 2024. */
function* azure(rows) {
  yield "TIMESTAMP,ContextTokens,GeneratedTokens\n";
  let [us, second, stamp] = [0, -1, ""];
  for (let row = 0; row < rows; row++) {
    us += Math.round(-Math.log(1 - random()) * 22_400);
    if (Math.floor(us / 1e6) !== second) {
      second = Math.floor(us / 1e6);
      stamp = new Date(START_MS + second * 1000).toISOString().slice(0, 19).replace("T", " ");
    }
    const fraction = String(us % 1e6).padStart(6, "0");
    yield `${stamp}.${fraction}+00:00,${between(100, 3000)},${between(10, 200)}\n`;
  }
}

/** Claude Code's log of sessions of 100 calls, each with about 4 kB of text on three lines. */
function* agents(mib) {
  const text = 'const said = "hello";\n'.repeat(100);
  for (let call = 0, bytes = 0; bytes < mib * 2 ** 20; call++) {
    const [session, round] = [Math.floor(call / 100), call % 100];
    const usage = {
      input_tokens: 2,
      cache_read_input_tokens: 9000 + round * 700,
      output_tokens: between(9, 600),
    };
    const reply = {
      id: `msg_${String(call).padStart(24, "0")}`,
      model: "m",
      stop_reason: "tool_use",
      usage,
    };
    for (let step = 0; step < 3; step++) {
      const line = JSON.stringify({
        type: step === 0 ? "user" : "assistant",
        uuid: `${call}-${step}`,
        parentUuid: step === 0 ? `${call - 1}-2` : `${call}-${step - 1}`,
        sessionId: `session-${session}`,
        timestamp: new Date(START_MS + session * 60_000 + round * 9000 + step * 2000).toISOString(),
        message: { ...(step > 0 && reply), content: text.slice(between(0, text.length)) },
      });
      bytes += line.length + 1;
      yield `${line}\n`;
    }
  }
}

const [kind, size, path] = process.argv.slice(2);
const file = openSync(path, "w");
let text = "";
for (const line of { azure, agents }[kind](Number(size))) {
  text += line;
  if (text.length < 2 ** 20) continue;
  writeSync(file, text);
  text = "";
}
writeSync(file, text);
closeSync(file);
