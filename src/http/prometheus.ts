/** One value of a metric. `suffix` is for the `_sum`, `_count` and `_bucket` lines. */
export interface MetricSample {
  value: number | null;
  labels?: Record<string, string | number>;
  suffix?: string;
}

/** A metric: one number, or several samples. Null is written as NaN. */
export interface Metric {
  name: string;
  type: "counter" | "gauge" | "summary" | "histogram";
  help: string;
  samples: number | MetricSample[];
}

/** Answers a scrape, in Prometheus's text format. */
export function metricsResponse(metrics: Metric[]): Response {
  const lines = metrics.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`,
    ...(typeof samples === "number" ? [{ value: samples }] : samples).map((s) => line(name, s)),
  ]);
  const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
  return new Response(lines.join(""), { headers });
}

function line(name: string, { value, labels = {}, suffix = "" }: MetricSample): string {
  const pairs = Object.entries(labels).map(([key, text]) =>
    `${key}="${String(text).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`
  );
  return `${name}${suffix}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value ?? NaN}\n`;
}
