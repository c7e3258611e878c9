// OpenTelemetry's GenAI spans, as OTLP, Tempo or Jaeger wrap them, or in a flat list.
import { isObject, type JsonEntry } from "../json_entry.ts";
import type { JsonFormat, JsonImporter } from "../reading.ts";
import { type SpanCall, Spans } from "./spans.ts";

const USAGE = "gen_ai.usage";
const GENERATING = ["chat", "text_completion", "generate_content"];
const OTLP_LISTS = ["resourceSpans", "batches", "trace.resourceSpans"];

const isSpan = (entry: JsonEntry): boolean =>
  entry.has("attributes") && entry.firstOf("span_id", "context.span_id") !== undefined;

export const OTEL: JsonFormat = {
  name: "otel",
  folder: "flat",
  matches: (entry) =>
    [...OTLP_LISTS, "spans", "data.0.spans"].some((key) => Array.isArray(entry.get(key))) ||
    isSpan(entry),
  start(reading): JsonImporter {
    const spans = new Spans(reading);
    return {
      add(document): void {
        for (const span of spansIn(document)) {
          const attributes = attributesOf(span);
          const operation = attributes.someId("gen_ai.operation.name", "llm.request.type");
          const isEmbedding = operation.startsWith("embedding");
          if (isEmbedding) reading.leaveOut("embeddings");
          spans.add({
            trace: span.someId("traceId", "context.trace_id") || document.someId("trace_id"),
            id: span.someId("spanId", "context.span_id"),
            parent: span.someId("parentSpanId", "parent_id", "references.0.spanID"),
            conversation: attributes.someId(
              "gen_ai.conversation.id",
              "exgentic.session.id",
              "session.id",
            ),
          }, isEmbedding ? undefined : callOf(span, attributes, GENERATING.includes(operation)));
        }
      },
      finish: () =>
        spans.finish(`have the instrumentation record ${USAGE}.input_tokens and .output_tokens`),
    };
  },
};

function spansIn(document: JsonEntry): JsonEntry[] {
  const resources = document.firstOf(...OTLP_LISTS);
  if (resources === undefined && isSpan(document)) return [document];
  const holders = resources === undefined
    ? [document, ...document.someChildren("data")]
    : document.children(resources).flatMap((resource) =>
      ["scopeSpans", "instrumentationLibrarySpans"].flatMap((key) => resource.someChildren(key))
    );
  return holders.flatMap((holder) => holder.someChildren("spans"));
}

/** A map already, or a list of keys with plain values (Jaeger) or typed ones (OTLP). */
function attributesOf(span: JsonEntry): JsonEntry {
  const key = span.firstOf("attributes", "tags") ?? "attributes";
  const given = span.get(key);
  if (isObject(given)) return span.derived(key, given);
  const pairs = span.list(key).filter(isObject).map(({ key, value }) => [
    typeof key === "string" ? key : "",
    isObject(value)
      ? value.stringValue ?? value.intValue ?? value.doubleValue ?? value.boolValue
      : value,
  ]);
  return span.derived(key, Object.fromEntries(pairs));
}

function callOf(
  span: JsonEntry,
  attributes: JsonEntry,
  isGenerating: boolean,
): SpanCall | undefined {
  const inputTokens = attributes.someTokens(
    `${USAGE}.input_tokens`,
    `${USAGE}.prompt_tokens`,
    "llm.token_count.prompt",
  );
  if (inputTokens === undefined && !isGenerating) return undefined;
  const { startUs, endUs } = timesOf(span);
  const after = (key: string): number | undefined =>
    attributes.has(key) ? startUs + attributes.timeUs(key, 1e6) : undefined;
  const code = span.someId("status.code", "status.status_code") ||
    attributes.someId("otel.status_code");
  const hasFailed = /^2$|ERROR/i.test(code) || attributes.has("error.type");
  const cachedTokens = attributes.someTokens(
    `${USAGE}.cache_read.input_tokens`,
    `${USAGE}.cache_read_input_tokens`,
  );
  const written = attributes.someTokens(
    `${USAGE}.cache_creation.input_tokens`,
    `${USAGE}.cache_creation_input_tokens`,
  );
  // The conventions count cached tokens in the input. Some instrumentations pass on Anthropic's count.
  const apart = (cachedTokens ?? 0) + (written ?? 0);
  return {
    record: {
      inputTokens: inputTokens !== undefined && inputTokens < apart
        ? inputTokens + apart
        : inputTokens,
      outputTokens: attributes.someTokens(
        `${USAGE}.output_tokens`,
        `${USAGE}.completion_tokens`,
        "llm.token_count.completion",
      ),
      cachedTokens,
      model: attributes.someId("gen_ai.request.model", "gen_ai.response.model"),
      status: hasFailed ? "error" : "ok",
    },
    startUs,
    firstTokenUs: after("gen_ai.latency.time_to_first_token"),
    endUs: after("gen_ai.latency.e2e") ?? endUs,
    line: span.line,
  };
}

function timesOf(span: JsonEntry): { startUs: number; endUs: number } {
  if (span.has("startTimeUnixNano")) {
    return {
      startUs: span.timeUs("startTimeUnixNano", 1e-3),
      endUs: span.timeUs("endTimeUnixNano", 1e-3),
    };
  }
  if (typeof span.get("startTime") === "number" && span.has("duration")) {
    const startUs = span.timeUs("startTime", 1);
    return { startUs, endUs: startUs + span.timeUs("duration", 1) };
  }
  return { startUs: span.dateUs("start_time"), endUs: span.dateUs("end_time") };
}
