// The routes of the status server.
import { type Context, Hono } from "hono";
import * as v from "valibot";
import { causeOf, InputError } from "../errors.ts";
import { BANDS } from "../pipeline/bands.ts";
import { type Access, guard, refusal } from "../http/guard.ts";
import { renderPage } from "../report/page/page.ts";
import { factsOf } from "../report/facts.ts";
import runBlocks from "../report/page/run_blocks.js" with { type: "text" };
import { isSimulated, settingsOf } from "../report/settings.ts";
import { metricsResponse } from "../http/prometheus.ts";
import style from "./dashboard.css" with { type: "text" };
import script from "./dashboard.js" with { type: "text" };
import { statusMetrics } from "./metrics.ts";
import type { Command } from "../run/watch/status.ts";
import type { Watched } from "../run/watch/watched.ts";

const positive = v.pipe(
  v.number("a number"),
  v.minValue(1e-6, "at least 0.000001"),
  v.maxValue(1e9, "at most 1000000000"),
);
const whole = v.pipe(
  v.number("a number"),
  v.safeInteger("a whole number"),
  v.minValue(1, "at least 1"),
);
const LOAD = { speed: positive, rate: positive, concurrency: whole };
const TUNING = { priority: v.picklist(BANDS, `one of ${BANDS.join(", ")}`), capacity: whole };

const HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
};

/** The app that shows and steers `run`. */
export function statusApp(run: Watched, access: Access): Hono {
  const dashboard = (): string => {
    const settings = settingsOf(run.status());
    const facts = factsOf(settings, [isSimulated(settings)]);
    return renderPage({ title: run.title, facts, blocks: [] }, {
      script: runBlocks + script,
      style,
    });
  };
  const pipeline = (): object => ({
    ...run.pipeline.stats(),
    feed: { browsers: run.feed.browsers, dropped: run.feed.dropped },
  });
  const obey = async (context: Context, command: Command): Promise<Response> => {
    await run.command(command);
    const { phase, load } = run.status();
    return context.json({ phase, load });
  };

  const app = new Hono();
  // Before the guard: a liveness probe has no token, and learns nothing.
  app.get("/healthz", (context) => context.json({ status: "ok" }));
  app.use(guard(access), async (context, next) => {
    await next();
    for (const [name, value] of Object.entries(HEADERS)) context.res.headers.set(name, value);
  });
  app.get("/", (context) => context.html(dashboard()));
  app.get("/metrics", () => metricsResponse(statusMetrics(run.status(), run.pipeline.stats())));
  app.get("/api/status", (context) => context.json(run.status()));
  // Hono answers HEAD by discarding a GET's body, which would leave the stream open for ever.
  app.get(
    "/api/events",
    (c) => c.req.method === "HEAD" ? c.body(null) : run.feed.open(run.status()),
  );
  app.get("/api/pipeline", (context) => context.json(pipeline()));
  for (const type of ["pause", "resume", "stop"] as const) {
    app.post(`/api/${type}`, (context) => obey(context, { type }));
  }
  app.patch("/api/load", async (c) => obey(c, { type: "load", ...await readBody(c, LOAD) }));
  app.patch("/api/pipeline/edges/:id", async (context) => {
    const id = context.req.param("id");
    const edge = (): object | undefined => run.pipeline.stats().edges.find((e) => e.id === id);
    if (!edge()) return refusal(404, `there is no edge "${id}"; GET /api/pipeline lists them`);
    run.pipeline.tune(id, await readBody(context, TUNING));
    return context.json(edge());
  });
  const routes = app.routes.filter(({ method }) => method !== "ALL");
  const known = routes.map(({ method, path }) => `${method} ${path}`).join(", ");
  app.notFound(({ req }) => refusal(404, `there is no ${req.method} ${req.path}; try ${known}`));
  app.onError((error) => refusal(error instanceof InputError ? 400 : 500, causeOf(error)));
  return app;
}

/** A JSON object with one or more of `fields`, and no other. */
async function readBody<Fields extends v.ObjectEntries>(
  context: Context,
  fields: Fields,
): Promise<Partial<v.InferOutput<v.ObjectSchema<Fields, undefined>>>> {
  const wanted = `a JSON object with any of ${Object.keys(fields).join(", ")}`;
  const body = await context.req.json().catch((error) => {
    throw new InputError(`the body must be ${wanted}, but is not JSON: ${causeOf(error)}`);
  });
  const result = v.safeParse(v.partial(v.strictObject(fields)), body);
  if (result.success && Object.keys(result.output).length > 0) return body;
  const issue = result.issues?.[0];
  if (issue && issue.type !== "strict_object") {
    throw new InputError(
      `${v.getDotPath(issue)} must be ${issue.message}, but is ${issue.received}`,
    );
  }
  throw new InputError(`the body must be ${wanted}, but holds ${issue?.received ?? "nothing"}`);
}
