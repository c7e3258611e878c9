// The real config files in REPLAY_DATA.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { describedModelOf } from "../../src/cli/flags/checkpoint.ts";
import { knownModel } from "../../src/model/catalog.ts";
import { activeParameters, familyOf, parameters, weightBytes } from "../../src/model/layers.ts";
import { kvBytesPerToken } from "../../src/model/memory.ts";
import { dataPath } from "./folder.ts";

async function models() {
  const folder = dataPath("data/models");
  const names = readdirSync(folder).filter((name) => name.includes("--"));
  assert.ok(names.length > 70);
  return await Promise.all(names.map((name) => describedModelOf({ model: `${folder}/${name}` })));
}

const isWithin = (value, wanted, share) => Math.abs(value / wanted - 1) <= share;

/** The billions that these really have, as their makers count the text model. Names round further. */
const MISNAMED = {
  "Qwen3-14B": 14.8,
  "Qwen3-VL-2B": 1.7,
  "MiMo-7B": 7.6,
  "Nano-30B": 31.6,
  "Lightning-30B": 31.6,
  "Mixtral-8x7B": 46.7,
  "Scout-17B": 107.8,
};

Deno.test("every config loads with nothing left unpriced, at the size in its name", async () => {
  for (const model of await models()) {
    assert.deepEqual(model.caveats, []);
    const [, misnamed] = Object.entries(MISNAMED).find(([part]) => model.name.includes(part)) ?? [];
    const billions = misnamed ?? /-([\d.]+)B\b/i.exec(model.name)?.[1];
    const counted = parameters(model) / 1e9;
    assert.ok(!billions || isWithin(counted, billions, 0.05), `${model.name}: ${counted}`);
    const [, active] = /-A(\d+)B/.exec(model.name) ?? [];
    assert.ok(!active || isWithin(activeParameters(model) / 1e9, active, 0.08), model.name);
  }
});

Deno.test("the catalog agrees with the config of each checkpoint that it knows", async () => {
  let compared = 0;
  for (const model of await models()) {
    const listed = knownModel(model.name.replace("--", "/"));
    if (!listed) continue;
    compared++;
    const exact = (each) => [familyOf(each), kvBytesPerToken(each), each.maxLength];
    assert.deepEqual(exact(listed), exact(model), model.name);
    for (const size of [parameters, activeParameters, weightBytes]) {
      assert.ok(isWithin(size(listed), size(model), 0.02), `${model.name}: ${size.name}`);
    }
  }
  assert.ok(compared > 70);
});
