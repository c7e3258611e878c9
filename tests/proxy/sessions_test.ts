import assert from "node:assert/strict";
import { Sessions } from "../../src/proxy/sessions.ts";
import { promptOf } from "./prompts.ts";

const SYSTEM = { role: "system", content: "You answer briefly. ".repeat(80) };

/** A system prompt, then the user and the assistant in turn. */
const chat = (...texts) => ({
  messages: [
    SYSTEM,
    ...texts.map((content, i) => ({ role: i % 2 ? "assistant" : "user", content })),
  ],
});

/** Prompts count 100 tokens a message, and replies 10. */
function setUp(limits = {}) {
  const sessions = new Sessions({ idleTimeoutUs: 1000, maxIdleSessions: 100, ...limits });
  const clock = { nowUs: 0 };
  const begin = (body, name?) => {
    const open = sessions.begin(name, promptOf(body), clock.nowUs);
    const promptTokens = body.messages ? 100 * body.messages.length : body.prompt.length * 5;
    return (content, more?) => {
      const reply = content === undefined
        ? content
        : { text: content, calls: [], partial: false, ...more };
      return sessions.end(open, { promptTokens, outputTokens: 10, backend: 0, reply }, clock.nowUs);
    };
  };
  return { sessions, clock, begin };
}

Deno.test("a conversation that extends an earlier one joins its session", () => {
  const { begin, clock } = setUp();
  const first = begin(chat("q1"))("a1\n");
  clock.nowUs = 700;
  assert.deepEqual(begin(chat("q1", "a1", "q2"))("a2"), {
    sessionId: first.sessionId,
    roundIndex: 1,
    parents: [0],
    thinkTimeUs: 700,
    history: { parent: 0, tokens: 210 },
  });
  assert.deepEqual(begin(chat("q1", "a1", "q2", "a2", "q3"))("a3").history, {
    parent: 1,
    tokens: 410,
  });
});

Deno.test("a shared system prompt, or a repeated question, joins nothing", () => {
  const { begin } = setUp();
  const greeted = { messages: [SYSTEM, { role: "assistant", content: "Hello" }] };
  const texts = [{ prompt: SYSTEM.content }, { prompt: `${SYSTEM.content}Why?` }];
  const bodies = [chat(), chat("q"), chat("q"), chat("other"), greeted, ...texts];
  assert.equal(new Set(bodies.map((body) => begin(body)("a").sessionId)).size, bodies.length);
});

Deno.test("an edited or regenerated turn branches from the round before it", () => {
  const { begin } = setUp();
  const rounds = [
    begin(chat("q1"))("a1"),
    begin(chat("q1", "a1", "q2"))("a2"),
    begin(chat("q1", "a1", "q2"))("again"),
    begin(chat("q1", "a1", "edited"))("a3"),
    begin(chat("q1", "a1", "q2", "a2", "q3"))("a4"),
  ];
  assert.deepEqual(rounds.map(({ parents }) => parents), [[], [0], [0], [0], [1]]);
  assert.equal(new Set(rounds.map(({ sessionId }) => sessionId)).size, 1);
});

Deno.test("users who ask the same keep to their own sessions, even with the same reply", () => {
  const { begin } = setUp();
  const [one, two, three] = ["a", "b", "b"].map((reply) => begin(chat("hi"))(reply).sessionId);
  const later = ["b", "a", "b"].map((reply) => begin(chat("hi", reply, "more"))("c").sessionId);
  assert.deepEqual(later, [three, one, two]);
});

Deno.test("a reply that comes back changed, or without its reasoning, is not inherited", () => {
  const { begin } = setUp();
  begin(chat("changed"))("a");
  begin(chat("reasoned"))("a", { partial: true });
  for (const body of [chat("changed", "b", "q"), chat("reasoned", "a", "q")]) {
    assert.deepEqual(begin(body)("c").history, { parent: 0, tokens: 200 });
  }
});

Deno.test("a tool call that comes back with its result is inherited", () => {
  const { begin } = setUp();
  const call = { name: "ls", arguments: "{}" };
  begin(chat("q"))("", { calls: [call] });
  const called = { role: "assistant", content: null, tool_calls: [{ id: "1", function: call }] };
  const messages = [...chat("q").messages, called, { role: "tool", content: [{ text: "a.txt" }] }];
  assert.deepEqual(begin({ messages })("a").history, { parent: 0, tokens: 210 });
});

Deno.test("other tools or another model keep the session but share no prefix", () => {
  const { begin } = setUp();
  begin(chat("q"))("a");
  const { roundIndex, history } = begin({ ...chat("q", "a", "q2"), model: "other" })("b");
  assert.deepEqual([roundIndex, history], [1, undefined]);
});

Deno.test("a text prompt that holds an earlier prompt and its reply continues it, at any length", () => {
  for (const length of [1, 500, 509, 510, 511, 512, 513, 1024, 3000]) {
    const { begin } = setUp();
    const prompt = "p".repeat(length);
    begin({ prompt })(" a ");
    assert.equal(begin({ prompt: `${prompt} b more` })("c").roundIndex, 0);
    assert.equal(begin({ prompt: `${prompt} a\nmore` })("c").history?.tokens, length * 5 + 10);
  }
});

Deno.test("a named session holds unrelated prompts, and takes in no other session's", () => {
  const { begin } = setUp();
  begin(chat("q"), "agent")("a");
  const { sessionId, parents, history } = begin(chat("summary"), "agent")("b");
  assert.deepEqual([sessionId, parents, history], ["agent", [0], undefined]);
  assert.equal(begin(chat("q", "a", "q2"), "other")("b").roundIndex, 0);
  assert.equal(begin(chat("q", "a", "q2"))("b").roundIndex, 0);
});

Deno.test("parallel requests of a named session fan out and join, numbered as they end", () => {
  const { begin, clock } = setUp();
  begin(chat("plan"), "p")("go");
  const [slow, fast] = [begin(chat("slow"), "p"), begin(chat("fast"), "p")];
  const rounds = [fast("f"), begin(chat("fast", "f", "on"), "p")("g")];
  clock.nowUs = 50;
  rounds.push(slow("s"));
  clock.nowUs = 80;
  rounds.push(begin(chat("plan", "go", "results"), "p")("done"));
  assert.deepEqual(rounds.map(({ parents }) => parents), [[0], [1], [0], [0, 2, 3]]);
  assert.equal(rounds[3].thinkTimeUs, 30);
});

Deno.test("a name that is used again after its release is another session", () => {
  const { begin, sessions } = setUp();
  const open = begin(chat("q"), "p");
  assert.deepEqual([sessions.release("p"), sessions.release("p")], [true, false]);
  const rounds = [begin(chat("q"), "p")("a"), open("a"), begin(chat("q"), "p~1")("a")];
  assert.deepEqual(rounds.map(({ sessionId }) => sessionId), ["p~1", "p", "p~1~2"]);
  assert.deepEqual(rounds.map(({ roundIndex }) => roundIndex), [0, 0, 0]);
  assert.equal(sessions.size, 2);
});

Deno.test("idle sessions are forgotten by age and by number, and open ones are not", () => {
  const { begin, clock, sessions } = setUp({ maxIdleSessions: 2 });
  begin(chat("open"), "open")("a");
  const open = begin(chat("open", "a", "q"), "open");
  for (const question of ["x", "y", "z"]) begin(chat(question))("a");
  assert.equal(sessions.size, 3);
  assert.equal(begin(chat("z", "a", "q"))("b").roundIndex, 1);
  assert.equal(begin(chat("x", "a", "q"))("b").roundIndex, 0);
  clock.nowUs = 1000;
  assert.equal(begin(chat("z", "a", "q", "b", "q"))("c").roundIndex, 0);
  assert.equal(open("b").roundIndex, 1);
  assert.equal(sessions.size, 2);
});
