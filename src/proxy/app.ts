// The proxy's routes. Whatever is not one of them goes to a backend as it came.
import { Hono, type MiddlewareHandler } from "hono";
import { apiAt } from "../api/routes.ts";
import { causeOf, InputError } from "../errors.ts";
import { type Access, guard } from "../http/guard.ts";
import { isLoopback } from "../http/loopback.ts";
import { type Metric, metricsResponse } from "../http/prometheus.ts";
import { nameOf, parseObject } from "./completion_request.ts";
import type { Fleet } from "./fleet.ts";
import type { Forwarder } from "./forwarder.ts";
import { errorResponse } from "./relay.ts";
import type { Sessions } from "./sessions.ts";
import { backendsView, fleetMetrics, programsView } from "./views.ts";

/** What the proxy shows of itself, and to whom. */
export interface OwnRoutes {
  access: Access;
  /** The status page, of which only its own routes are served. */
  status: Hono | undefined;
  /** The figures of the traffic, to go beside the scheduler's. */
  metrics(): Metric[];
}

/** The parts that the routes call on. */
export interface ProxyParts extends OwnRoutes {
  fleet: Fleet;
  forwarder: Forwarder;
  sessions: Sessions;
}

/**
 * On a network, programs release by whatever name they call the proxy, such as a service's. A web
 * page cannot pass for one of them, since a browser gives every POST an Origin.
 */
function releaseGuard(access: Access): MiddlewareHandler {
  const forPages = guard(access);
  const forPrograms = guard({ ...access, anyName: !isLoopback(access.host) });
  return (context, next) => (context.req.header("origin") ? forPages : forPrograms)(context, next);
}

/** The app that clients call in place of a backend. */
export function proxyApp(parts: ProxyParts): Hono {
  const { fleet, forwarder, sessions, access, status, metrics } = parts;
  const guarded = guard(access);
  const app = new Hono();
  app.get("/healthz", (context) => context.json({ status: "ok" }));
  app.post("/programs/release", releaseGuard(access), async (context) => {
    const body = parseObject(new Uint8Array(await context.req.arrayBuffer()));
    const name = nameOf(body?.fields.program_id);
    if (name === undefined) throw new InputError('send a JSON object such as {"program_id": "a"}');
    const known = [sessions.release(name), fleet.scheduler.release(name)];
    return context.json({ program_id: name, released: known.includes(true) });
  });
  app.get("/programs", guarded, (context) => context.json(programsView(fleet)));
  app.get("/health", guarded, (context) => {
    const { healthy } = fleet;
    const body = { status: healthy ? "ok" : "unavailable", backends: backendsView(fleet) };
    return context.json(body, healthy ? 200 : 503);
  });
  app.get("/metrics", guarded, () => metricsResponse([...metrics(), ...fleetMetrics(fleet)]));
  for (const { method, path } of status?.routes ?? []) {
    if (method !== "ALL") app.on(method, path, ({ req }) => status!.fetch(req.raw));
  }
  app.all("*", ({ req }) => {
    const api = req.method === "POST" ? apiAt(req.path) : undefined;
    return api ? forwarder.complete(api, req.raw) : forwarder.pass(req.raw, req.path);
  });
  app.onError((error) => errorResponse(error instanceof InputError ? 400 : 500, causeOf(error)));
  return app;
}
