import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { parsePrometheus, readServerMetrics } from "../../src/live/server_metrics.ts";
import { serveApp } from "../../src/serve/app.ts";
import { RealTimeCluster } from "../../src/serve/real_time_cluster.ts";
import { simulatorConfig } from "../../src/sim/config.ts";

/** A server whose every step takes 0.2 ms. */
export function server(options = {}, config = {}) {
  const steps = {
    latencyModel: "trained-physics",
    alphas: [0, 0, 0],
    betas: [0, 0, 0, 0, 0, 0, 200],
  };
  const cluster = new RealTimeCluster(simulatorConfig({ ...steps, ...config }));
  const app = serveApp(cluster, options);
  const page = async () => (await app.request("/metrics")).text();
  const access = { apiKey: "none", fetch: app.request, maxRetries: 0 };
  return {
    app,
    post: (path, body, init?) =>
      app.request(path, { method: "POST", body: JSON.stringify(body), ...init }),
    metrics: async () => readServerMetrics(await page()),
    samples: async (name) => parsePrometheus(await page()).get(`vllm:${name}`),
    client: new OpenAI({ baseURL: "http://localhost/v1", ...access }),
    anthropic: new Anthropic({ baseURL: "http://localhost", ...access }),
    [Symbol.dispose]: () => cluster.close(),
  };
}

/** The JSON events of a stream. */
export async function eventsOf(response) {
  return [...(await response.text()).matchAll(/^data: (\{.*)/gm)].map(([, json]) =>
    JSON.parse(json)
  );
}
