import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { simulatorConfig } from "../../src/sim/config.ts";
import { restoreSimulator, storeSimulator } from "../../src/sim/stored.ts";

const throughJson = (config) => JSON.parse(JSON.stringify(storeSimulator(config)));

Deno.test("a stored configuration comes back the same", () => {
  const config = simulatorConfig({ instances: 3, maxModelLength: Infinity });
  const restored = restoreSimulator(throughJson(config), 2);
  assert.deepEqual(throughJson(restored), throughJson(config));
  assert.equal(restored.instance.maxModelLength, Infinity);
  assert.deepEqual(restored.routing, config.routing);
});

Deno.test("the header of a version 1 log gives the configuration that it was run with", () => {
  const log = readFileSync(new URL("../stored/1/events.jsonl", import.meta.url), "utf8");
  const { simulator } = JSON.parse(log.split("\n")[0]).options;
  const { instance } = restoreSimulator(simulator, 1);
  assert.equal(instance.maxBatchedTokens, 2048);
  assert.equal(instance.latency.perExcessTokenUs, 18.247);
});

Deno.test("a missing, malformed or unknown setting is named", () => {
  const restore = (change) => () => {
    const stored = throughJson(simulatorConfig());
    restoreSimulator({ ...stored, instance: { ...stored.instance, ...change } }, 2);
  };
  assert.throws(restore({ kv_blocks: undefined }), /instance.kv_blocks: expected a number/);
  assert.throws(restore({ scheduler: "lifo" }), /instance.scheduler: expected fcfs or/);
  assert.throws(restore({ lora: 1 }), /instance.lora is a setting of a newer replay/);
});
