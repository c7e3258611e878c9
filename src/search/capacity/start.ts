// What is known of a server before any request: what the user gives, and what it tells.
import { speculationOf } from "../../fit/plan.ts";
import { nameOf } from "../../fit/profiled.ts";
import { knownGpu, knownModel } from "../../model/catalog.ts";
import type { Profile } from "../../model/profile.ts";
import {
  SIMULATOR_DEFAULTS,
  type SimulatorConfig,
  simulatorConfig,
  type SimulatorOptions,
  UNLIMITED,
} from "../../sim/config.ts";
import type { Subject } from "./subject.ts";
import type { Source, Twin } from "./twin.ts";

export interface StartingPoint {
  readonly config: SimulatorConfig;
  readonly known: ConstructorParameters<typeof Twin>[1];
  readonly names: Profile["server"];
  readonly caveats: readonly string[];
}

export function startingPoint({ facts, routing }: Subject, given: SimulatorOptions): StartingPoint {
  const name = nameOf(given.model) ?? facts.model;
  const model = typeof given.model === "object" ? given.model : knownModel(name);
  const blockTokens = given.blockTokens ?? facts.blockTokens ?? SIMULATOR_DEFAULTS.blockTokens;
  const told = {
    maxNumSeqs: facts.maxNumSeqs,
    maxBatchedTokens: facts.maxNumBatchedTokens,
    kvBlocks: facts.kvCacheTokens && Math.floor(facts.kvCacheTokens / blockTokens),
    instances: facts.hasGauges || routing ? facts.engines : undefined,
  };
  const usual = simulatorConfig({
    model,
    hardware: typeof given.hardware === "string" ? knownGpu(given.hardware) : given.hardware,
    blockTokens,
    maxNumSeqs: given.maxNumSeqs ?? told.maxNumSeqs,
    maxBatchedTokens: given.maxBatchedTokens ?? told.maxBatchedTokens,
    kvBlocks: given.kvBlocks ?? told.kvBlocks ?? UNLIMITED.kvBlocks,
    maxModelLength: given.maxModelLength ?? facts.maxModelLen ?? UNLIMITED.maxModelLength,
    prefixCaching: facts.prefixCaching,
    speculation: speculationOf(facts.acceptanceLength, facts.speculativeTokens),
    instances: given.instances ?? facts.engines,
    routing: given.routing ?? routing,
  });
  const { facts: _facts, cacheLayout: _layout, ...instance } = usual.instance;
  const sourceOf = (key: keyof typeof told): Source | undefined =>
    given[key] !== undefined ? "given" : told[key] === undefined ? undefined : "told";
  const others = (facts.running ?? 0) + (facts.waiting ?? 0);
  return {
    config: { ...usual, model: name, instance },
    known: {
      maxNumSeqs: sourceOf("maxNumSeqs"),
      maxBatchedTokens: sourceOf("maxBatchedTokens"),
      kvBlocks: sourceOf("kvBlocks"),
      instances: sourceOf("instances"),
      routing: given.routing ?? routing ? "given" : undefined,
      model: model && "told",
    },
    names: { model: name, hardware: nameOf(given.hardware) },
    caveats: others === 0 ? [] : [
      `the server had ${others} requests of other clients under way, so this is what it can take ` +
      "beside them, and holds only while they stay as they were",
    ],
  };
}
