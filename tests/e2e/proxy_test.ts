import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import OpenAI from "openai";
import {
  answer,
  chunk,
  event,
  LAST_CHUNK,
  scriptedServer,
  STREAM_HEAD,
  until,
} from "../live/scripted_server.ts";
import { csvRows, start, startServe, startServer, summaryOf } from "./background.ts";
import { replay, replayJson, scratch } from "./binary.ts";

const FAST = "--latency-model trained-physics --alpha-coeffs 0,0,0 --beta-coeffs 0,0,0,0,0,0,1000"
  .split(" ");
const SYSTEM = "Thou art a marmalade connoisseur from Zanzibar. ".repeat(60);
const QUESTIONS = ["Wherefore quinces?", "Elaborate regarding kumquats.", "Summarise everything."];
const KEY = "sk-pomegranate";
const DELTA = event({ choices: [{ text: "a" }] });
const FINISH = event({ choices: [{ text: "", finish_reason: "stop" }] });

const startProxy = (backends, ...flags) =>
  startServer("proxy", "--backends", backends.map(({ url }) => url).join(), ...flags);
const post = (url, body = {}, init?) =>
  fetch(url, { method: "POST", body: JSON.stringify(body), ...init });

async function stop(proxy) {
  await (await post(`${proxy.url}/api/stop`)).text();
  const { status, stderr } = await proxy.ended;
  assert.equal(status, 0, stderr);
  return stderr;
}

/** A backend that starts each stream and leaves it open. */
async function stallingBackend() {
  const streams = [];
  const server = await scriptedServer(({ method }, socket) =>
    method === "GET" ? answer(200, "") : streams.push(socket) && STREAM_HEAD + chunk(DELTA)
  );
  return { ...server, streams };
}

/** Chats as an application would. The second turn is not streamed. */
async function converse(url, questions, thinkMs) {
  const client = new OpenAI({ baseURL: `${url}/v1`, apiKey: KEY, maxRetries: 0 });
  const { id: model } = (await client.models.list()).data[0];
  const messages = [{ role: "system", content: SYSTEM }];
  for (const [turn, question] of questions.entries()) {
    await sleep(turn * thinkMs);
    messages.push({ role: "user", content: question });
    const request = { model, messages, max_tokens: 40 + turn };
    let content = "";
    if (turn === 1) {
      content = (await client.chat.completions.create(request)).choices[0].message.content;
    } else {
      for await (const part of await client.chat.completions.create({ ...request, stream: true })) {
        content += part.choices[0].delta.content ?? "";
      }
    }
    messages.push({ role: "assistant", content });
  }
  return messages;
}

Deno.test("a recorded chat replays with its rounds, lengths, think times and prefix reuse", async () => {
  using folder = scratch();
  await using server = await startServe(...FAST);
  await using proxy = await startProxy([server], "--trace-output", folder.path("t"));
  const messages = await converse(proxy.url, QUESTIONS, 150);
  await converse(proxy.url, ["Bergamot?"], 0);
  const log = await stop(proxy);

  const recorded = csvRows(folder.path("t.csv"));
  const [chat, other] = [recorded[0].session_id, recorded[3].session_id];
  assert.notEqual(chat, other);
  assert.deepEqual(
    recorded.map((row) => [row.session_id, row.round_index, row.output_tokens]),
    [[chat, 0, 40], [chat, 1, 41], [chat, 2, 42], [other, 0, 40]],
  );
  assert.ok(recorded[1].think_time_us >= 149_000 && recorded[2].think_time_us >= 299_000);
  assert.ok(recorded[2].cached_tokens > recorded[1].cached_tokens && recorded[3].cached_tokens > 0);

  await using fresh = await startServe(...FAST);
  for (const target of [FAST, ["--server-url", fresh.url]]) {
    const output = ["--trace-output", folder.path("again")];
    await summaryOf([folder.path("t.csv"), "--session-mode", "closed-loop", ...target, ...output]);
    const replayed = csvRows(folder.path("again.csv")).sort((a, b) => a.request_id - b.request_id);
    for (const [at, row] of recorded.entries()) {
      for (
        const name of [
          "session_id",
          "round_index",
          "input_tokens",
          "output_tokens",
          "think_time_us",
        ]
      ) {
        assert.equal(replayed[at][name], row[name], name);
      }
      assert.ok(
        Math.abs(replayed[at].cached_tokens - row.cached_tokens) <= 16,
        `reuse in row ${at}`,
      );
    }
  }

  const kept = log + ["t.csv", "t.yaml"].map((name) => readFileSync(folder.path(name), "utf8"));
  const said = messages.filter(({ role }) => role !== "assistant").map(({ content }) => content);
  const replies = messages.filter(({ role }) => role === "assistant").map(({ content }) => content);
  const words = [KEY, ...said.join().match(/\w{5,}/g), ...replies.map((text) => text.slice(0, 8))];
  assert.deepEqual(words.filter((word) => kept.includes(word)), []);
});

Deno.test("a live replay names and releases its programs, and reports their pauses", async () => {
  using folder = scratch();
  await using server = await startServe(...FAST, "--total-kv-blocks", 100);
  const flags = [
    "--router",
    "tr",
    "--scheduler-interval",
    "20ms",
    "--trace-output",
    folder.path("t"),
  ];
  await using proxy = await startProxy([server], ...flags);
  const rows = [..."abc"].map((id) => `${id},0,0,1200,20,\n${id},1,0,1300,20,300000\n`).join("");
  const columns = "session_id,round_index,arrival_time_us,input_tokens,output_tokens,think_time_us";
  const run = [
    folder.write("in.csv", `${columns}\n${rows}`),
    "--session-mode",
    "closed-loop",
    "--program-id",
  ];
  const summary = await summaryOf([...run, "--server-url", proxy.url]);
  const releases = ({ health }) => health.find(({ name }) => name === "program_releases");
  assert.deepEqual([summary.completed_requests, releases(summary).released], [6, 3]);
  assert.ok(summary.paused_p99_ms > 100 && summary.ttft_p99_ms > summary.paused_p99_ms);
  assert.deepEqual(await (await fetch(`${proxy.url}/programs`)).json(), {});
  const metrics = await (await fetch(`${proxy.url}/metrics`)).text();
  assert.match(metrics, /^replay_backend_capacity_tokens\{url=".*"\} 1600$/m);
  assert.match(metrics, /^replay_requests_total/m);
  assert.ok((await (await fetch(proxy.url)).text()).startsWith("<!doctype html>"));
  await stop(proxy);
  assert.equal(
    csvRows(folder.path("t.csv")).filter((row) => /^[abc]$/.test(row.session_id)).length,
    6,
  );

  const direct = await summaryOf([...run, "--server-url", server.url, "--num-sessions", 1]);
  assert.deepEqual([releases(direct).passed, releases(direct).failed], [false, 1]);
});

Deno.test("a disconnect on either side of the proxy reaches the other", async () => {
  await using server = await stallingBackend();
  await using proxy = await startProxy([server]);
  const left = await post(`${proxy.url}/v1/completions`, { prompt: "a", stream: true });
  await left.body.cancel();
  await until(() => server.streams[0].destroyed);
  const cut = await post(`${proxy.url}/v1/completions`, { prompt: "a", stream: true });
  server.streams[1].destroy();
  await assert.rejects(cut.text());
  assert.doesNotMatch(await stop(proxy), /error/i);
});

Deno.test("the first Ctrl-C lets replies end, the second cuts them, and both are recorded", async () => {
  using folder = scratch();
  await using server = await stallingBackend();
  await using proxy = await startProxy([server], "--trace-output", folder.path("t"));
  const ask = () => post(`${proxy.url}/v1/completions`, { prompt: "a", stream: true });
  const [first, second] = [await ask(), await ask()];
  process.kill(proxy.child.pid, "SIGINT");
  await until(() => proxy.output.stderr.includes("waiting"));
  server.streams[0].write(chunk(FINISH) + LAST_CHUNK);
  assert.equal(await first.text(), DELTA + FINISH);
  process.kill(proxy.child.pid, "SIGINT");
  await assert.rejects(second.text());
  assert.equal((await proxy.ended).status, 130);
  assert.deepEqual(csvRows(folder.path("t.csv")).map((row) => row.status), ["ok", "incomplete"]);
});

Deno.test("a recording opens after kill -9, and tells of the body that got 413", async () => {
  using folder = scratch();
  await using server = await startServe(...FAST);
  const flags = ["--trace-output", folder.path("t"), "--max-body-bytes", 1000];
  await using proxy = await startProxy([server], ...flags);
  for (const [length, status] of [[10, 200], [1000, 413]]) {
    const response = await post(`${proxy.url}/v1/completions`, { prompt: "a".repeat(length) });
    assert.equal(response.status, status, await response.text());
  }
  await until(() => readFileSync(folder.path("t.csv"), "utf8").includes("completed"));
  proxy.child.kill("SIGKILL");
  await proxy.ended;
  const { completed_requests, warnings } = replayJson([folder.path("t.csv")]);
  assert.equal(completed_requests, 1);
  assert.match(warnings.join(), /could not record 1 .*beyond --max-body-bytes/);
});

Deno.test("a recording on stdout carries its caveats to the next command", async () => {
  using folder = scratch();
  await using server = await scriptedServer(({ path }) =>
    answer(
      200,
      path.endsWith("completions") ? { choices: [{ text: "a", finish_reason: "stop" }] } : {},
    )
  );
  await using proxy = start([
    "proxy",
    "--port",
    0,
    "--backends",
    server.url,
    "--trace-output",
    "-",
  ]);
  await until(() => /proxying on \S+\n/.test(proxy.output.stderr));
  const [, url] = /proxying on (\S+)/.exec(proxy.output.stderr);
  for (const route of ["completions", "embeddings"]) {
    await (await post(`${url}/v1/${route}`)).text();
  }
  await stop({ ...proxy, url });
  const { warnings } = replayJson(["inspect", folder.write("t.csv", proxy.output.stdout)]);
  assert.match(warnings.join(), /1 to \/embeddings.*1 replies had no usage/);
});

Deno.test("a proxy that cannot start says why, and replaces no trace", async () => {
  using folder = scratch();
  await using server = await stallingBackend();
  const earlier = folder.write("t.csv", "earlier");
  const refusals = [
    [["--router", "tr"], 2, /KV cache size.*--kv-capacity-tokens/],
    [["--port", new URL(server.url).port], 1, /in use/],
    [["--backends", `${server.url}/v1`], 2, /twice/],
    [["--backends", server.url.replace("http", "ftp")], 2, /http or https URL/],
    [["--backends", `${server.url}/b?api-key=1`], 2, /must not hold a key/],
    [["--session-header", "Authorization"], 2, /credentials/],
  ];
  for (const [flags, code, message] of refusals) {
    const args = [
      "proxy",
      "--port",
      0,
      "--backends",
      server.url,
      "--trace-output",
      earlier,
      ...flags,
    ];
    const { status, stderr } = await start(args).ended;
    assert.equal(status, code, stderr);
    assert.match(stderr, message);
  }
  assert.match(replay(["proxy"]).stderr, /--backends/);
  assert.deepEqual([readFileSync(earlier, "utf8"), existsSync(folder.path("t.yaml"))], [
    "earlier",
    false,
  ]);
});
