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

/** A histogram with fixed upper bounds, in rising order. */
export class Buckets {
  readonly #bounds: readonly number[];
  readonly #counts: number[];
  #sum = 0;

  constructor(bounds: readonly number[]) {
    this.#bounds = [...bounds, Infinity];
    this.#counts = this.#bounds.map(() => 0);
  }

  add(value: number): void {
    let at = 0;
    while (value > this.#bounds[at]) at++;
    this.#counts[at]++;
    this.#sum += value;
  }

  /** Bounds are spelt as Python's client spells them, since queries match them as text. */
  get samples(): MetricSample[] {
    let count = 0;
    const buckets = this.#bounds.map((bound, at) => {
      const le = bound === Infinity ? "+Inf" : Number.isInteger(bound) ? `${bound}.0` : bound;
      return { suffix: "_bucket", labels: { le }, value: count += this.#counts[at] };
    });
    return [...buckets, { suffix: "_count", value: count }, { suffix: "_sum", value: this.#sum }];
  }
}
