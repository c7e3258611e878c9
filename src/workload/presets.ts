// BLIS's named workloads.

/** A normal distribution of token counts, clamped to its bounds. */
export type Lengths = Readonly<Record<"mean" | "stdev" | "min" | "max", number>>;

function normal(mean: number, stdev: number, min: number, max: number): Lengths {
  return { mean, stdev, min, max };
}

export const DEFAULT_LENGTHS: Lengths = normal(512, 256, 2, 7000);

export const PRESETS: Record<string, { prompt: Lengths; output: Lengths }> = {
  chatbot: { prompt: normal(256, 100, 2, 800), output: normal(256, 100, 1, 1024) },
  summarization: { prompt: normal(4096, 500, 100, 8192), output: normal(512, 150, 10, 2048) },
  contentgen: { prompt: normal(1024, 150, 10, 2048), output: normal(1024, 200, 10, 2048) },
  multidoc: { prompt: normal(10_240, 1200, 500, 20_480), output: normal(1536, 300, 50, 4096) },
};
