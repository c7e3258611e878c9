// What clients and a simulated gateway tell each other, in llm-d's headers and statuses.
import { type Fields, textOf } from "../api/json.ts";
import { type Rejection, REJECTIONS } from "../sim/fleet/rejections.ts";
import type { Format } from "./formats/format.ts";
import type { Caller } from "./real_time_cluster.ts";

const MAX_NAME_CHARACTERS = 256;

const DROPPED_REASONS: Record<Rejection, string> = {
  closed: "rejected-saturated",
  rate_limited: "rejected-over-quota",
  saturated: "rejected-saturated",
  queue_full: "rejected-saturated",
  expired: "rejected-ttl-expired",
  shed: "evicted-queue-pressure",
  evicted: "evicted",
};

/** Who a request is from, as far as routers and gateways ask. */
export function callerOf(headers: Headers, body: Fields): Caller {
  const first = (...names: unknown[]): string =>
    textOf(names.find(textOf)).slice(0, MAX_NAME_CHARACTERS);
  // llm-d has renamed its headers, and reads both.
  const named = (name: string): string =>
    first(headers.get(`x-llm-d-inference-${name}`), headers.get(`x-gateway-inference-${name}`));
  const targetMs = Number(first(headers.get("x-llm-d-slo-ttft-ms"), headers.get("x-slo-ttft-ms")));
  return {
    sloClass: named("objective"),
    tenant: named("fairness-id"),
    sloTargetUs: targetMs > 0 && targetMs < Infinity ? Math.round(1000 * targetMs) : 0,
    session: first(headers.get("x-session-id"), body.program_id, body.prompt_cache_key),
  };
}

/** The answer to a request that the gateway has turned away. */
export function rejection(why: Rejection, format: Format): Response {
  const headers = { "x-llm-d-request-dropped-reason": DROPPED_REASONS[why] };
  return Response.json(format.errorBody(429, REJECTIONS[why]), { status: 429, headers });
}
