// Small files for the importers' tests.
import { describeWorkload } from "../../src/summary/describe.ts";
import { loadTrace } from "../../src/trace/load.ts";
import { Workload } from "../../src/workload/workload.ts";
import { recordsOf } from "../helpers.ts";

export const lines = (...objects) =>
  objects.map((object) => `${JSON.stringify(object)}\n`).join("");

export const columns = ({ records }, ...fields) =>
  records.map((record) => fields.map((field) => record[field]));

export const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** An ISO time, so many seconds into a day. */
export const iso = (seconds) => new Date(Date.UTC(2026, 2, 1) + seconds * 1000).toISOString();

export const described = (trace, options) =>
  describeWorkload(new Workload(trace, { mode: "closed-loop", ...options }), 1);

/** Like `parse`, for a path. */
export async function load(path, options = {}, loader = loadTrace) {
  const warnings = [];
  const trace = await loader(path, { warn: (warning) => warnings.push(warning), ...options });
  return { ...trace, warnings, records: recordsOf(trace) };
}
