// Langfuse: a trace with its observations, or a list of observations. A GENERATION is a call.
import { isObject, type JsonEntry } from "../json_entry.ts";
import type { JsonFormat, JsonImporter } from "../reading.ts";
import { type SpanCall, Spans } from "./spans.ts";

const LISTS = ["observations", "trace.observations"];

const isObservation = (entry: JsonEntry, path = ""): boolean =>
  ["GENERATION", "SPAN", "EVENT"].includes(entry.get(`${path}type`) as string) &&
  entry.has(`${path}traceId`);

export const LANGFUSE: JsonFormat = {
  name: "langfuse",
  folder: "flat",
  matches: (entry) =>
    LISTS.some((key) => Array.isArray(entry.get(key))) || isObservation(entry) ||
    isObservation(entry, "data.0."),
  start(reading): JsonImporter {
    const spans = new Spans(reading);
    return {
      add(document): void {
        const session = document.someId("trace.sessionId", "sessionId");
        const lists = [...LISTS, "data"].filter((key) => document.has(key));
        const all = lists.length > 0 ? lists.flatMap((key) => document.children(key)) : [document];
        for (const observation of all) {
          spans.add({
            trace: observation.someId("traceId") || document.someId("trace.id", "id"),
            id: observation.someId("id"),
            parent: observation.someId("parentObservationId"),
            conversation: session || observation.someId("sessionId"),
          }, observation.get("type") === "GENERATION" ? callOf(observation) : undefined);
        }
      },
      finish: () => spans.finish("have the SDK report usage on each generation"),
    };
  },
};

function callOf(observation: JsonEntry): SpanCall {
  const details = isObject(observation.get("usageDetails"))
    ? observation.child("usageDetails")
    : undefined;
  /** The details are disjoint parts, such as `input` and `input_cached_tokens`. */
  const sum = (names: RegExp): number | undefined =>
    Object.keys(details?.fields ?? {}).filter((key) => names.test(key) && details!.has(key))
      .reduce((total: number | undefined, key) => (total ?? 0) + details!.tokens(key), undefined);
  const at = (key: string): number | undefined =>
    observation.has(key) ? observation.dateUs(key) : undefined;
  return {
    record: {
      inputTokens: (sum(/input/) ?? observation.someTokens("usage.input", "promptTokens")) ||
        undefined,
      outputTokens: sum(/output/) ?? observation.someTokens("usage.output", "completionTokens"),
      cachedTokens: sum(/cache_?read|cached/),
      model: observation.someId("model"),
      status: observation.get("level") === "ERROR" ? "error" : "ok",
    },
    startUs: observation.dateUs("startTime"),
    firstTokenUs: at("completionStartTime"),
    endUs: at("endTime"),
    line: observation.line,
  };
}
