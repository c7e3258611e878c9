// The proxy's routes. Whatever is not one of them goes to a backend as it came.
import { Hono } from "hono";
import { causeOf, InputError } from "../errors.ts";
import { type Metric, metricsResponse } from "../http/prometheus.ts";
import { nameOf, parseObject } from "./completion_request.ts";
import type { Fleet } from "./fleet.ts";
import type { Forwarder } from "./forwarder.ts";
import { fieldsOf } from "./prompt.ts";
import { errorResponse } from "./relay.ts";
import type { Sessions } from "./sessions.ts";
import { backendsView, fleetMetrics, programsView } from "./views.ts";

/** The parts that the routes call on. */
export interface ProxyParts {
  fleet: Fleet;
  forwarder: Forwarder;
  sessions: Sessions;
  /** The status page, of which only its own routes are served. */
  status: Hono | undefined;
  /** The figures of the traffic, to go beside the scheduler's. */
  metrics(): Metric[];
}

/** The app that clients call in place of a backend. */
export function proxyApp({ fleet, forwarder, sessions, status, metrics }: ProxyParts): Hono {
  const app = new Hono();
  for (
    const path of ["/v1/chat/completions", "/v1/completions", "/chat/completions", "/completions"]
  ) {
    app.post(path, ({ req }) => forwarder.complete(req.raw));
  }
  app.post("/programs/release", async (context) => {
    const body = parseObject(new Uint8Array(await context.req.arrayBuffer()));
    const name = nameOf(fieldsOf(body?.fields).program_id);
    if (name === undefined) throw new InputError('send a JSON object such as {"program_id": "a"}');
    const known = [sessions.release(name), fleet.scheduler.release(name)];
    return context.json({ program_id: name, released: known.includes(true) });
  });
  app.get("/programs", (context) => context.json(programsView(fleet)));
  app.get("/health", (context) => {
    const { healthy } = fleet;
    const body = { status: healthy ? "ok" : "unavailable", backends: backendsView(fleet) };
    return context.json(body, healthy ? 200 : 503);
  });
  app.get("/metrics", () => metricsResponse([...metrics(), ...fleetMetrics(fleet)]));
  for (const { method, path } of status?.routes ?? []) {
    if (method !== "ALL") app.on(method, path, ({ req }) => status!.fetch(req.raw));
  }
  app.all("*", ({ req }) => forwarder.pass(req.raw));
  app.onError((error) => errorResponse(error instanceof InputError ? 400 : 500, causeOf(error)));
  return app;
}
