// The library. npm/index.d.ts is its contract, and each export is checked against that.
export { InputError, RunError } from "./errors.ts";
export { replayLive, simulate, simulateAsync } from "./library/runs.ts";
export { fit, formatProfile, loadProfile, sweep } from "./library/searches.ts";
export { formatTrace, generate, loadTrace } from "./library/traces.ts";
