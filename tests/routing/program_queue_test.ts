import assert from "node:assert/strict";
import fc from "fast-check";
import { Program } from "../../src/routing/program.ts";
import { ProgramQueue } from "../../src/routing/program_queue.ts";

const change = fc.record({
  at: fc.nat(30),
  state: fc.constantFrom("later", "new", "acting", "gone"),
  sinceUs: fc.nat(3),
  tokens: fc.nat(8),
  room: fc.nat(40),
});

Deno.test("the queue gives what a stable sort and a scan of all its programs would", () => {
  const rank = (p) => p.held.length === 0 ? [2, 0] : [p.steps > 0 ? 0 : 1, p.waitingSinceUs];
  const byTurn = (a, b) =>
    rank(a)[0] - rank(b)[0] || rank(a)[1] - rank(b)[1] || a.tokens - b.tokens;
  const property = fc.property(fc.array(change, { maxLength: 100, size: "max" }), (changes) => {
    const programs = Array.from({ length: 31 }, (_, at) => new Program(`p${at}`, 0, undefined));
    const [queue, plain] = [new ProgramQueue(), new Set()];
    for (const { at, state, sinceUs, tokens, room } of changes) {
      const program = programs[at];
      program.held.length = 0;
      if (state !== "acting") program.held.push({ sinceUs });
      program.steps = state === "later" ? 1 : 0;
      program.heldTokens = program.contextTokens = tokens;
      queue[state === "gone" ? "delete" : "set"](program);
      plain[state === "gone" ? "delete" : "add"](program);

      let left = room;
      const wanted = [...plain].sort(byTurn).filter((p) =>
        p.tokens <= left && (left -= p.tokens, true)
      );
      const found = [];
      left = room;
      queue.eachFitting((tokens) => tokens <= left, (p) => (left -= p.tokens, found.push(p.id)));
      assert.deepEqual(found, wanted.map(({ id }) => id));
    }
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});
