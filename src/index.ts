// The library. npm/index.d.ts is its contract, and each export is checked against that here.
import type * as Library from "../npm/index.d.ts";
import * as profiles from "./fit/profiled.ts";
import * as runs from "./library/runs.ts";
import * as searches from "./library/searches.ts";
import * as traces from "./library/traces.ts";

export { InputError, RunError } from "./errors.ts";
export const loadTrace: typeof Library.loadTrace = traces.loadTrace;
export const generate: typeof Library.generate = traces.generate;
export const formatTrace: typeof Library.formatTrace = traces.formatTrace;
export const simulate: typeof Library.simulate = runs.simulate;
export const simulateAsync: typeof Library.simulateAsync = runs.simulateAsync;
export const replayLive: typeof Library.replayLive = runs.replayLive;
export const loadProfile: typeof Library.loadProfile = profiles.loadProfile;
export const formatProfile: typeof Library.formatProfile = searches.formatProfile;
export const fit: typeof Library.fit = searches.fit;
export const sweep: typeof Library.sweep = searches.sweep;
export const capacity: typeof Library.capacity = searches.capacity;
export const plan: typeof Library.plan = searches.plan;
